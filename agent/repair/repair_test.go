package repair

import (
	"testing"
	"time"

	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/units"
	"github.com/porch-backup/porch/wan/circle"
)

func TestWhenARepairGoesAheadWithoutItsOwner(t *testing.T) {
	const goneAfter = 30 * units.Day // which gives a grace of four days
	for name, c := range map[string]struct {
		block      buffer.Block
		reassigned bool
		missingFor time.Duration
		want       bool
	}{
		"the owner may yet send it":  {buffer.Block{}, false, 3 * units.Day, false},
		"the owner has stayed away":  {buffer.Block{}, false, 5 * units.Day, true},
		"this home lost it":          {buffer.Block{Lost: true}, false, 0, true},
		"the slot has changed hands": {buffer.Block{}, true, 0, true},
		"too few others have theirs": {buffer.Block{Spare: -1, Seen: 0b10}, true, goneAfter, false},
		"a former holder has a copy": {buffer.Block{Spare: -1, Seen: 0b01}, true, 0, true},
	} {
		group := circle.Group{K: 2, Slots: []circle.Slot{{Reassigned: c.reassigned}, {}, {}}}
		if got := cannotWait(group, c.block, c.missingFor, goneAfter); got != c.want {
			t.Errorf("%s: got %v", name, got)
		}
	}
}

func TestARemovedHomesBlocksStayWhileItAsksForThem(t *testing.T) {
	const keep = 32 * units.Day
	for name, c := range map[string]struct {
		removal removal
		want    removalStep
	}{
		"it was just removed":          {removal{}, restartWait},
		"it is silent, but not long":   {removal{waiting: true, waited: keep - 1}, goOnWaiting},
		"it has been silent for long":  {removal{waiting: true, waited: keep}, releaseShelf},
		"it still asks":                {removal{waiting: true, waited: keep, asked: true, askedAgo: units.Day}, restartWait},
		"it asks, and that is on disk": {removal{waiting: true, waited: units.Day, asked: true}, goOnWaiting},
		"it asked long ago":            {removal{waiting: true, waited: keep, asked: true, askedAgo: keep / 2}, releaseShelf},
	} {
		if got := c.removal.next(keep); got != c.want {
			t.Errorf("%s: got step %d, want %d", name, got, c.want)
		}
	}
}
