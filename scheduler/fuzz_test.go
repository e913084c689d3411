package scheduler

import (
	"slices"
	"testing"
)

func FuzzTimetable(f *testing.F) {
	for _, seed := range []string{"Mon-Fri 08:00-18:00 1mbit", "weekends unlimited; sat,su 22–6.30 66 kB/s", "0-24 off"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		var first, again Timetable
		if first.Set(text) != nil {
			return
		}
		if err := again.Set(first.String()); err != nil || !slices.Equal(first.windows, again.windows) {
			t.Fatalf("%q does not read back: %v", first.String(), err)
		}
		for _, w := range first.windows {
			if w.days == [7]bool{} || w.from >= minutesPerDay || w.to > minutesPerDay || w.from == w.to || w.limit > 0 && w.limit < lowestRate {
				t.Fatalf("accepted %+v", w)
			}
		}
	})
}
