package events

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/porch-backup/porch/agent/status"
	"github.com/porch-backup/porch/internal/wire"
)

func noTimetable(time.Time) string { return "" }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// ages returns how long ago each event was, newest first.
func ages(l *Log) (list []string) {
	for _, e := range l.Recent() {
		list = append(list, fmt.Sprint(e.Text, " ", time.Since(time.Unix(e.Time, 0))))
	}
	return list
}

// lastRates returns the chart's last steps, with -1 for one that has no rate.
func lastRates(l *Log, n int) (list []int64) {
	for _, rate := range lastOf(l.History(noTimetable).SendRates, n) {
		if rate == nil {
			rate = new(int64(-1))
		}
		list = append(list, *rate)
	}
	return list
}

func TestEventsAndRatesOutlastARestart(t *testing.T) {
	path := filepath.Join(t.TempDir(), "history")
	synctest.Test(t, func(t *testing.T) {
		var first, second Log
		var s status.Status
		s.WAN.ClockSet = true
		must(t, first.Load(path))
		first.Observe(s)
		first.Note(status.Warning, "Bad \xff name.")
		time.Sleep(step - time.Second)
		s.WAN.SentBytes = 5000 * stepSeconds
		first.Observe(s)
		time.Sleep(time.Second)
		if !first.Unsaved() {
			t.Error("new events count as saved")
		}
		must(t, first.Save(path))
		if first.Unsaved() {
			t.Error("saved events count as new")
		}

		// The disk comes late, and then goes and comes again.
		time.Sleep(3 * step)
		second.Observe(s)
		time.Sleep(time.Minute)
		for range 2 {
			must(t, second.Load(path))
			must(t, second.Save(path))
		}
		if got, want := ages(&second), []string{"Porch started. 1m0s", "Bad ? name. 41m0s"}; !slices.Equal(got, want) {
			t.Errorf("the events are %q, want %q", got, want)
		}
		if got, want := lastRates(&second, 6), []int64{-1, 5000, 0, -1, -1, 0}; !slices.Equal(got, want) {
			t.Errorf("the rates are %v, want %v", got, want)
		}
	})
}

// run is a record of some length that ends at a time, with one event at its start.
func run(text string, end, length int64) record {
	start := end - length
	return record{From: start, To: end, Events: []storedEvent{{start, status.OK, text}}, Samples: []sample{{start, length, 1}}}
}

func eventTimes(r record) (times []int64) {
	for _, e := range r.Events {
		times = append(times, e.Time)
	}
	return times
}

func TestAWrongClockAtBootMovesNoStoredDate(t *testing.T) {
	const stopped, year = 1_800_000_000, 365 * 86400
	for name, c := range map[string]struct {
		boot     int64 // the end of a run of 60 s, by its wrong clock
		clockSet bool
	}{
		"1970":                         {100, false},
		"1970, with no clock_file":     {100, true},
		"the date of the newest file":  {stopped - 86400, false},
		"years ahead, and not yet set": {stopped + 9*year, false},
	} {
		stored := earlierRuns{}.plus(run("old", stopped, 600), true)
		boot := run("boot", c.boot, 60)
		if got, want := eventTimes(stored.timeline(boot, c.clockSet)), []int64{boot.From - 600, boot.From}; !slices.Equal(got, want) {
			t.Errorf("%s: under the wrong clock the times are %v, want %v", name, got, want)
		}
		// The power fails again before the date is known. A day later it is.
		stored = stored.plus(boot, c.clockSet)
		right := run("right", stopped+86400, 60)
		want := []int64{stopped - 600, right.From - 60, right.From}
		if got := eventTimes(stored.timeline(right, true)); !slices.Equal(got, want) {
			t.Errorf("%s: under the right clock the times are %v, want %v", name, got, want)
		}
		if stored = stored.plus(right, true); !slices.Equal(eventTimes(stored.Dated), want) || !stored.Undated.isEmpty() {
			t.Errorf("%s: %+v is stored", name, stored)
		}
	}
}

func TestDatesFromAClockThatWasAheadGiveWay(t *testing.T) {
	const now = 1_800_000_000
	stored := earlierRuns{}.plus(run("ahead", now+1e8, 600), true)
	stored = stored.plus(run("right", now, clockTrial), true)
	if got, want := eventTimes(stored.Dated), []int64{now - clockTrial - 600, now - clockTrial}; !slices.Equal(got, want) {
		t.Errorf("the times are %v, want %v", got, want)
	}
}

func TestACrashLoopDoesNotGrowTheFile(t *testing.T) {
	var stored earlierRuns
	const restarts = 1000
	for i := range int64(restarts) {
		stored = stored.plus(run(fmt.Sprint(i), 1_800_000_000+20*i, 15), true)
	}
	var bytes int64
	for _, s := range stored.Dated.Samples {
		bytes += s.Bytes
	}
	if events, samples := len(stored.Dated.Events), len(stored.Dated.Samples); events != maxEvents || samples > 34 || bytes != restarts {
		t.Errorf("%d events are stored, and %d bytes in %d samples", events, bytes, samples)
	}
}

func TestADamagedOrNewerFileIsReported(t *testing.T) {
	path := filepath.Join(t.TempDir(), "history")
	var saved Log
	saved.Note(status.OK, "Something happened.")
	must(t, saved.Save(path))
	whole, err := os.ReadFile(path)
	must(t, err)
	for length := range whole {
		must(t, os.WriteFile(path, whole[:length], 0o600))
		var l Log
		if err := l.Load(path); err == nil || len(l.Recent()) > 0 {
			t.Fatalf("%d of %d bytes give %v and %v", length, len(whole), l.Recent(), err)
		}
	}
	must(t, wire.Save(path, fileVersion+1, earlierRuns{}))
	if err := new(Log).Load(path); !errors.Is(err, wire.ErrNewer) {
		t.Errorf("a newer file gives %v", err)
	}
}
