package agent

import (
	"testing"
	"time"
)

func TestHistoryIsSavedOnlyWhileTheDiskIsAwake(t *testing.T) {
	const s = time.Second
	for _, c := range []struct {
		name                  string
		sinceWrite, sinceSave time.Duration
		newEvents, want       bool
	}{
		{"an event beside a write", s, 2 * s, true, true},
		{"an event while the disk sleeps", time.Minute, time.Hour, true, false},
		{"rates while the disk sleeps", time.Minute, time.Hour, false, false},
		{"early in a transfer", 0, 30 * s, false, false},
		{"a minute into a transfer", 0, time.Minute, false, true},
		{"a transfer has ended", 5 * s, 6 * s, false, true},
		{"its end is saved", 10 * s, 5 * s, false, false},
	} {
		if got := historyDue(c.sinceWrite, c.sinceSave, c.newEvents); got != c.want {
			t.Errorf("%s: due is %t", c.name, got)
		}
	}
}
