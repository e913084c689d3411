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
)

// relieve keeps an absent, full or slow holder from stalling the intake. While
// a device waits for room, it lets go of an archive that only such holders
// lack, provided that half of the spare blocks are placed. They rebuild their
// blocks later, from the other holders.
func (d *Disperser) relieve(ctx context.Context) {
	var (
		aheadSince, waitedAt time.Time
		slow                 block.Slots // until they catch up, or the intake stops waiting
	)
	for {
		changed, pause := d.Buffer.Changed(), time.Second
		if d.Buffer.Usage().IntakeWaits {
			waitedAt = time.Now()
		}
		group, ok := d.Roster.View().Current()
		lagging := d.lacking(group)
		patience := max(d.Roster.View().Heartbeat(), leastPatience)
		switch {
		case !ok || time.Since(waitedAt) > slowPatience*patience:
			aheadSince, slow = time.Now(), 0
		case lagging.Count() > group.N()-enough(group):
			aheadSince = time.Now()
		case time.Since(aheadSince) > slowPatience*patience:
			slow = lagging // all the others have had nothing to do for that long
		}
		slow &= lagging
		stalled := slow | d.failingFor(group, patience)
		if ok && stalled != 0 && d.Buffer.Usage().IntakeWaits {
			if err := d.shed(group, stalled); err != nil {
				d.Log.Error().Err(err).Msg("making room for the intake")
			}
		}
		if !wake.Wait(ctx, 50*time.Millisecond) || !wake.Wait(ctx, pause, changed) {
			return
		}
	}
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
	fits := func(placed block.Slots) bool {
		return placed|stalled == block.FirstSlots(g.N()) && placed.Count() >= enough(g)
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
