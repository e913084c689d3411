package scheduler

import (
	"strings"
	"testing"
	"time"
)

func TestTimetable(t *testing.T) {
	const none = Limit(-99)
	for _, c := range []struct {
		text, at string
		want     Limit
	}{
		{"Mon-Fri 08:00-18:00 1mbit", "Mon 08:00", 125e3},
		{"Mon-Fri 08:00-18:00 1mbit", "Fri 17:59", 125e3},
		{"Mon-Fri 08:00-18:00 1mbit", "Fri 18:00", none},
		{"Mon-Fri 08:00-18:00 1mbit", "Sat 12:00", none},
		{"  monday – FRIDAY\t8.00 – 18   1 MB/s ", "Wed 12:00", 1e6},
		{"weekdays 9-17 1 Mb/s", "Wed 12:00", 125e3},
		{"Fri 22:00-06:00 off", "Sat 05:59", Off},
		{"Fri 22:00-06:00 off", "Fri 05:00", none},
		{"Fri 22:00-00:00 off", "Fri 23:59", Off},
		{"Fri 22:00-00:00 off", "Sat 00:00", none},
		{"Fri-Mon unlimited", "Sun 00:00", Unlimited},
		{"Sat, Sun 66 kB/s", "Sun 23:59", 66e3},
		{"Sat,Sun 10:00-24:00 auto", "Sat 23:59", Auto},
		{"18:00-23:00 off; daily 2mbit", "Tue 19:00", Off},
		{"18:00-23:00 off; daily 2mbit", "Tue 12:00", 250e3},
	} {
		var table Timetable
		if err := table.Set(c.text); err != nil {
			t.Errorf("%q: %v", c.text, err)
			continue
		}
		at, _ := time.Parse("2006-01-02 15:04", "2026-03-01 "+c.at[4:])
		for at.Weekday() != weekday(strings.ToLower(c.at[:3])) {
			at = at.AddDate(0, 0, 1)
		}
		got := none
		if w, ok := table.at(at); ok {
			got = w.limit
		}
		if got != c.want {
			t.Errorf("%q on %s: got %d, want %d", c.text, c.at, got, c.want)
		}
	}
}

func TestTimetableNamesMistakes(t *testing.T) {
	for text, want := range map[string]string{
		"Mon-Fri 08:00-18:00":      "expected days",
		"Mon-Fri 8am-6pm 1mbit":    "24-hour clock",
		"Mon-Fri 08:00-25:00 auto": "00:00 to 24:00",
		"Mon 08:61-09:00 auto":     "00:00 to 24:00",
		"Mon 08:00-08:00 auto":     "two different times",
		"Mon-Frx 08:00-18:00 off":  "names no days",
		"Mon- off":                 "two ends",
		"Mon 08:00-18:00 8M":       "mbit",
		"Mon 08:00-18:00 0":        "off or unlimited",
		"Mon \xff\xfe off":         "expected days",
	} {
		if err := new(Timetable).Set(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}

func TestMonthSurvivesWrongClocks(t *testing.T) {
	m := meter{}
	for _, step := range []struct {
		date    string
		running time.Duration
		kept    bool
	}{
		{"2026-01-31", 0, false},
		{"2026-02-27", 0, true},
		{"2026-02-28", 0, false}, // February has no 31st
		{"2024-06-01", time.Minute, true},
		{"2026-03-30", 0, true},
		{"2026-03-31", 0, false},
		{"2036-01-01", 0, false},
		{"2026-04-02", 25 * time.Hour, true},
		{"2026-04-30", 0, false}, // the jump ahead did not stop the months
	} {
		now, _ := time.Parse(time.DateOnly, step.date)
		m.Used = 1
		if m.advance(now, 31, step.running); (m.Used == 1) != step.kept {
			t.Errorf("on %s the count is %d", step.date, m.Used)
		}
	}
}
