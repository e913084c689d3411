package disperse

import (
	"testing"
	"time"

	"github.com/porch-backup/porch/internal/block"
)

func TestAHolderIsSlowIfTheOthersAreMostlyIdle(t *testing.T) {
	const all, one, patience = block.Slots(0b111), block.Slots(0b010), 15 * time.Second
	for _, c := range []struct {
		working, idle time.Duration
		want          block.Slots
	}{
		{time.Second, 12 * time.Second, one}, // no single wait uses up the patience
		{time.Second, 20 * time.Second, one},
		{5 * time.Second, 10 * time.Second, 0},
	} {
		var l slowHolders
		l.observe(0, all, 1, patience)
		for range 10 {
			l.observe(c.working, one, 1, patience)
			l.observe(c.idle, one, 1, patience)
			l.observe(0, all, 1, patience)
		}
		if l.slots != c.want {
			t.Errorf("at work for %v and idle for %v, the slow slots are %b", c.working, c.idle, l.slots)
		}
		if l.observe(0, 0b101, 1, patience); l.slots != 0 {
			t.Errorf("a holder that has caught up is still slow")
		}
	}
}
