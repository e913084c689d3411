package disperse

import (
	"context"
	"slices"

	"github.com/porch-backup/porch/agent/roster"
	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/wan/circle"
)

// A new holder rebuilds its blocks from the other holders. But one that runs 0.1.0 has never
// heard of a home that a successor has chosen, and serves only the owner. If that leaves the
// new holder with too few, the owner fetches each archive and sends the block itself.

// resend does so for the archives that need it.
func (d *Disperser) resend(ctx context.Context, view *roster.View) error {
	current, ok := view.Current()
	if !ok || len(view.Mandates()) == 0 || !d.Catalog.Certainty().Ready {
		return nil
	}
	mayNeed := slices.ContainsFunc(view.Own(), func(g circle.Group) bool {
		return followingSlots(view, g) != block.FirstSlots(g.N()) && d.newHolderLags(g)
	})
	if !mayNeed {
		return nil
	}
	failures := 0
	return d.Buffer.EachArchive(func(a buffer.Archive) error {
		if !onlyOwnerCanRebuild(view, a) {
			return nil
		}
		if err := d.moveOne(ctx, a, current); err != nil {
			failures++
			if failures > maxMoveFailures || ctx.Err() != nil {
				return err
			}
		}
		return nil
	})
}

// followingSlots returns the slots whose holders serve a home that a successor has chosen.
func followingSlots(view *roster.View, g circle.Group) (slots block.Slots) {
	for slot, s := range g.Slots {
		holder, _ := view.Member(s.Holder)
		slots = slots.With(uint8(slot), holder.HasFollowed)
	}
	return slots
}

// newHolderLags reports whether a slot that has changed hands has fewer bytes than another.
func (d *Disperser) newHolderLags(g circle.Group) bool {
	var placed []int64
	for slot := range g.Slots {
		placed = append(placed, d.Buffer.PlacedBytes(block.Shelf{Group: g.ID, Slot: uint8(slot)}))
	}
	for slot, s := range g.Slots {
		if s.Holder != 0 && s.Reassigned && placed[slot] < slices.Max(placed) {
			return true
		}
	}
	return false
}

func onlyOwnerCanRebuild(view *roster.View, a buffer.Archive) bool {
	p := a.Target()
	if p == nil || !a.Listed() || a.Use == buffer.Outgoing || a.Spare() < 0 {
		return false
	}
	g, open := view.Group(p.Group)
	if !open || (p.Placed&followingSlots(view, g)).Count() >= g.K {
		return false
	}
	for slot, s := range g.Slots {
		if s.Holder != 0 && s.Reassigned && !p.Placed.Has(uint8(slot)) {
			return true
		}
	}
	return false
}
