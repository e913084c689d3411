package schedule

import (
	"strings"
	"testing"
	"time"

	"github.com/porch-backup/porch/internal/units"
)

var now = time.Date(2031, 12, 24, 12, 0, 0, 0, time.UTC)

func ago(d time.Duration) time.Time { return now.Add(-d) }

func hourly() Plan {
	p := Default()
	p.Paths, p.Since = []Path{"/home"}, ago(30*units.Day)
	return p
}

func TestDue(t *testing.T) {
	for name, c := range map[string]struct {
		History
		want bool
	}{
		"never run":                 {History{}, true},
		"just done":                 {History{Succeeded: ago(59 * time.Minute)}, false},
		"after a week asleep":       {History{Succeeded: ago(7 * units.Day)}, true},
		"the clock was in 2040":     {History{Succeeded: now.AddDate(9, 0, 0)}, true},
		"away a moment ago":         {History{Away: true, Tried: ago(time.Second)}, false},
		"away, after many failures": {History{Away: true, Failures: 9, Tried: ago(time.Minute)}, true},
		"backing off":               {History{Failures: 4, Tried: ago(7 * time.Minute)}, false},
		"backed off":                {History{Failures: 4, Tried: ago(8 * time.Minute)}, true},
		"never beyond one interval": {History{Failures: 1000, Tried: ago(time.Hour)}, true},
	} {
		if c.Plan = hourly().Since; hourly().Due(c.History, now) != c.want {
			t.Errorf("%s: want %v", name, c.want)
		}
	}
	if !hourly().Due(History{Succeeded: now}, now) || (Plan{}).Due(History{}, now) {
		t.Error("a changed plan must be due at once, and an empty one never")
	}
}

func TestAlert(t *testing.T) {
	for name, c := range map[string]struct {
		History
		stuck, want string
	}{
		"one failure":       {History: History{Succeeded: ago(time.Hour), Failures: 1}},
		"two failures":      {History{Succeeded: ago(time.Hour), Failures: 2, Error: "no disk"}, "", "Backups are failing: no disk"},
		"said today":        {History: History{Failures: 5, Alerted: ago(time.Hour)}},
		"a weekend away":    {History: History{Succeeded: ago(2 * units.Day), Away: true}},
		"a week away":       {History{Succeeded: ago(7 * units.Day), Away: true}, "", "The last backup was 7d ago"},
		"waiting an hour":   {History{Succeeded: ago(2 * time.Hour)}, "full", ""},
		"stuck from the go": {History{}, "the buffer is full", "Nothing has been backed up yet. The next is waiting: the buffer is full"},
	} {
		if got := hourly().Alert(c.History, c.stuck, now); !strings.HasPrefix(got, c.want) || (got == "") != (c.want == "") {
			t.Errorf("%s: %q", name, got)
		}
	}
}
