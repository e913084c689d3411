package disperse

import (
	"context"
	"time"

	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/wake"
	"github.com/porch-backup/porch/wan/circle"
)

const (
	// leastPatience is how long a holder must have refused blocks, however short
	// the heartbeat, before the intake stops waiting for it.
	leastPatience = 5 * time.Second
	// slowPatience is how many times longer a holder that is only slow gets.
	slowPatience = 3
	// slowFactor is how many times longer the others must be idle than at work, for
	// a holder to count as slow. Rebuilding will cost it k times as much.
	slowFactor = 3
)

// relieve keeps an absent, full or slow holder from stalling the intake or a
// restore. While either lacks room, it lets go of an archive that only such
// holders lack, provided that half of the spare blocks are placed. They rebuild
// their blocks later, from the other holders.
func (d *Disperser) relieve(ctx context.Context) {
	var (
		slow     slowHolders
		waitedAt time.Time
	)
	for lookedAt := time.Now(); ; {
		changed := d.Buffer.Changed()
		if d.Buffer.Usage().IntakeWaits {
			waitedAt = time.Now()
		}
		group, ok := d.Roster.View().Current()
		patience := max(d.Roster.View().Heartbeat(), leastPatience)
		if !ok || time.Since(waitedAt) > slowPatience*patience {
			slow = slowHolders{}
		} else {
			slow.observe(time.Since(lookedAt), d.lacking(group), group.N()-enoughToRelease(group), slowPatience*patience)
		}
		lookedAt = time.Now()
		stalled := slow.slots | (d.failingFor(group, patience) &^ d.workingSpares(group.ID))
		needsRoom := d.Buffer.Usage().IntakeWaits || d.Buffer.Overrun()
		if ok && stalled != 0 && needsRoom {
			if err := d.releaseOne(group, stalled); err != nil {
				d.Log.Error().Err(err).Msg("making room in the buffer")
			}
		}
		if !wake.Wait(ctx, 50*time.Millisecond) || !wake.Wait(ctx, time.Second, changed) {
			return
		}
	}
}

// slowHolders are the holders for which all the others keep waiting.
type slowHolders struct {
	slots block.Slots // until they catch up
	idle  time.Duration
	// waiting is set if the others had nothing to do at the last look.
	waiting bool
}

// observe takes in which slots lack blocks now, of which most may be left behind.
// The others' idleness adds up, since each block that a slow holder finishes makes
// room for an archive, and so gives them a moment's work.
func (l *slowHolders) observe(passed time.Duration, lacking block.Slots, most int, patience time.Duration) {
	if !l.waiting {
		passed *= -slowFactor
	}
	l.idle = min(max(0, l.idle+passed), patience)
	l.waiting = lacking != 0 && lacking.Count() <= most
	if l.waiting && l.idle == patience {
		l.slots = lacking
	}
	l.slots &= lacking
}

// enoughToRelease is how many blocks must be placed before the gateway's copy may go.
func enoughToRelease(g circle.Group) int { return g.K + (g.N()-g.K)/2 }

// lacking returns the slots that lack a block of some outgoing archive.
func (d *Disperser) lacking(g circle.Group) (slots block.Slots) {
	for pending := range d.Buffer.EachPending {
		slots |= block.FirstSlots(g.N()) &^ placedIn(g.ID, pending) &^ pending.AtSpares
	}
	return slots
}

// releaseOne turns one archive into a cache: the newest, which the slow holders would
// reach last.
func (d *Disperser) releaseOne(g circle.Group, stalled block.Slots) error {
	// A holder that has taken its block and then gone silent may be gone for good.
	var present block.Slots
	for slot, s := range g.Slots {
		present = present.With(uint8(slot), d.Roster.Online(s.Holder) && !d.Roster.Failing(s.Holder))
	}
	fits := func(placed, atSpares block.Slots) bool {
		return placed|atSpares|stalled == block.FirstSlots(g.N()) && (placed&present).Count() >= enoughToRelease(g)
	}
	var chosen buffer.Pending
	for pending := range d.Buffer.EachPending {
		if pending.Group == g.ID && fits(pending.Placed, pending.AtSpares) && pending.Number > chosen.Number {
			chosen = pending
		}
	}
	if chosen.Number == 0 {
		return nil
	}
	return d.Buffer.ReleaseEarly(g.ID, func(placed, _ block.Slots) bool { return fits(placed, chosen.AtSpares) }, chosen.ID)
}
