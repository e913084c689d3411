package disperse

import (
	"context"
	"slices"

	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan/peer"
)

// consulted tells a slot's holder which missing blocks to rebuild, and a former
// holder or a spare which of its blocks it may let go. The coordinator can move a slot,
// but only this word, and then the trash, ends a block.
func (d *Disperser) consulted(_ context.Context, caller model.HomeID, blocks peer.Blocks) ([]peer.Verdict, error) {
	view := d.Roster.View()
	if blocks.Shelf.Group.Owner() != view.Me || len(blocks.Archives) > peer.PageSize {
		return nil, wire.Invalid.Errorf("those are not a page of this home's blocks")
	}
	current, _ := view.Current()
	group, open := view.Group(blocks.Shelf.Group)
	holder := group.Holder(blocks.Shelf.Slot)
	// The catalogue's entries must be those of the present holder, not the caller's own.
	informed := !open || d.slotState(group.ID, int(blocks.Shelf.Slot)).describes(holder)
	verdicts := make([]peer.Verdict, len(blocks.Archives))
	if !informed || !d.Catalog.Certainty().Ready || view.Replaced() {
		return verdicts, nil
	}
	mayLack := d.Catalog.MayLack(blocks.Shelf.Group) || d.Catalog.NeverListed(caller)
	for i, id := range blocks.Archives {
		a, known, err := d.Buffer.Archive(id)
		if err != nil {
			return nil, err
		}
		// An archive that the catalogue may lack is judged like a fragment, so its blocks stay.
		if !known && mayLack {
			a.Fragment = true
		} else if !known {
			a.Life = buffer.Purged
		}
		verdicts[i] = judge(a, blocks.Shelf, open, caller == holder, current.ID)
	}
	// This is how a spare is heard of again that was written off, or whose block went unrecorded.
	extra := buffer.ExtraShelf{Shelf: blocks.Shelf, Home: caller}
	hasNeeded := slices.ContainsFunc(verdicts, func(v peer.Verdict) bool { return v != peer.Surplus })
	if hasNeeded && !group.Includes(caller) && d.mayFollow(view, extra) && !d.extraState(extra).loaded {
		d.addFound(extra)
	}
	return verdicts, nil
}

// judge decides what becomes of one block. Only Surplus lets it go.
func judge(a buffer.Archive, shelf block.Shelf, open, isHolder bool, current block.GroupID) peer.Verdict {
	p := a.In(shelf.Group)
	switch {
	case a.Fragment && a.Life == buffer.Live && isHolder:
		return peer.Needed // a former holder's block may be the one that makes it whole
	case a.Fragment && a.Life == buffer.Live:
		return peer.Unsure
	case a.Use == buffer.Outgoing && isHolder && shelf.Group == current:
		return peer.Coming
	case p == nil && a.Listed() && a.Spare() < 0:
		return peer.Unsure
	case p == nil || a.Unwanted(*p):
		return peer.Surplus
	case !open:
		return peer.Unsure // the slot's bit is the caller's own
	case !isHolder && a.Firm(*p).Has(shelf.Slot):
		return peer.Surplus
	case a.Use == buffer.Outgoing:
		return peer.Unsure // it is on its way to another group
	}
	return peer.Needed
}
