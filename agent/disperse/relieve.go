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
		slow     laggards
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
			slow = laggards{}
		} else {
			slow.observe(time.Since(lookedAt), d.lacking(group), group.N()-enough(group), slowPatience*patience)
		}
		lookedAt = time.Now()
		stalled := slow.slots | d.failingFor(group, patience)
		if ok && stalled != 0 && (d.Buffer.Usage().IntakeWaits || d.Buffer.Overrun()) {
			if err := d.shed(group, stalled); err != nil {
				d.Log.Error().Err(err).Msg("making room in the buffer")
			}
		}
		if !wake.Wait(ctx, 50*time.Millisecond) || !wake.Wait(ctx, time.Second, changed) {
			return
		}
	}
}

// laggards are the holders for which all the others keep waiting.
type laggards struct {
	slots block.Slots // until they catch up
	idle  time.Duration
	// waiting is set if the others had nothing to do at the last look.
	waiting bool
}

// observe takes in which slots lack blocks now, of which most may be left behind.
// The others' idleness adds up, since each block that a slow holder finishes makes
// room for an archive, and so gives them a moment's work.
func (l *laggards) observe(passed time.Duration, lacking block.Slots, most int, patience time.Duration) {
	if !l.waiting {
		passed *= -slowFactor
	}
	l.idle = min(max(0, l.idle+passed), patience)
	if l.waiting = lacking != 0 && lacking.Count() <= most; l.waiting && l.idle == patience {
		l.slots = lacking
	}
	l.slots &= lacking
}

// enough is how many blocks must be placed before the gateway's copy may go.
func enough(g circle.Group) int { return g.K + (g.N()-g.K)/2 }

// lacking returns the slots that lack a block of some outgoing archive.
func (d *Disperser) lacking(g circle.Group) (slots block.Slots) {
	for pending := range d.Buffer.EachPending {
		if pending.Group != g.ID {
			pending.Placed = 0
		}
		slots |= block.FirstSlots(g.N()) &^ pending.Placed
	}
	return slots
}

func (d *Disperser) failingFor(g circle.Group, patience time.Duration) (slots block.Slots) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for slot := range block.FirstSlots(g.N()).All() {
		c := d.couriers[block.Shelf{Group: g.ID, Slot: slot}]
		slots = slots.With(slot, c != nil && c.failure != nil && time.Since(c.failingSince) > patience)
	}
	return slots
}

// shed turns one archive into a cache: the newest, which the laggards would
// reach last.
func (d *Disperser) shed(g circle.Group, stalled block.Slots) error {
	// A holder that has taken its block and then gone silent may be gone for good.
	var present block.Slots
	for slot, s := range g.Slots {
		present = present.With(uint8(slot), d.Roster.Online(s.Holder) && !d.Roster.Failing(s.Holder))
	}
	fits := func(placed block.Slots) bool {
		return placed|stalled == block.FirstSlots(g.N()) && (placed&present).Count() >= enough(g)
	}
	var chosen buffer.Pending
	for pending := range d.Buffer.EachPending {
		if pending.Group == g.ID && fits(pending.Placed) && pending.Number > chosen.Number {
			chosen = pending
		}
	}
	if chosen.Number == 0 {
		return nil
	}
	return d.Buffer.UpdateArchives(func(a *buffer.Archive) {
		if p := a.In(g.ID); p != nil && a.Use == buffer.Outgoing && fits(a.Firm(*p)) {
			a.Use = buffer.Cached
		}
	}, chosen.ID)
}
