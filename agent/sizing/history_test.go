package sizing

import (
	"testing"
	"time"

	"github.com/porch-backup/porch/buffer"
)

// live runs a home for a year, in which a device is away for the first hours
// of each day and a block of 3 MB arrives every hour.
func live(away int, holding bool) (h history) {
	for hour := range 365 * 24 {
		h = h.add(sample{length: time.Hour, holding: holding, awake: hour%24 >= away, blocks: 1, bytes: 3e6})
	}
	return h
}

func TestNeedFollowsTheModel(t *testing.T) {
	// Online 17 h, offline 7 h, a block an hour and one refusal in 1,000: 43 blocks.
	if got := live(7, true).needed(5); got/4e6 < 42 || got/4e6 > 43 {
		t.Errorf("got %d bytes, want 43 blocks and the reserve", got)
	}
	if short, long := live(7, true).needed(5), live(20, true).needed(5); long < 3*short {
		t.Errorf("absences of 7 h need %d bytes, and of 20 h only %d", short, long)
	}
	if got := live(0, true).needed(60); (got+1e3)/4e6 != 60 {
		t.Errorf("got %d bytes, want the 60 blocks of one archive", got)
	}
	if got := live(7, false).needed(5); got != 0 {
		t.Errorf("a home with no holding device needs %d bytes", got)
	}
}

func TestAuto(t *testing.T) {
	busy := history{}.add(sample{backlog: 30e9})
	for name, c := range map[string]struct {
		h          history
		room, want int64
	}{
		"new":           {history{}, 1e12, 10e9},
		"small disk":    {history{}, 4e9, 2e9},
		"no room":       {history{}, 0, buffer.MinSize},
		"large backup":  {busy, 1e12, 40e9},
		"a month later": {busy.add(sample{length: halfLife}), 1e12, 20e9},
		"huge backup":   {history{Backlog: 1e12}, 8e12, Most},
	} {
		if got := c.h.auto(5, c.room); got != c.want {
			t.Errorf("%s: got %d, want %d", name, got, c.want)
		}
	}
}
