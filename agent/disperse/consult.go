package disperse

import (
	"context"

	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan/peer"
)

// consulted tells a slot's holder which missing blocks to rebuild, and a former
// holder which of its blocks it may let go. The coordinator can move a slot,
// but only this word, and then the trash, ends a block.
func (d *Disperser) consulted(_ context.Context, caller model.HomeID, blocks peer.Blocks) ([]peer.Verdict, error) {
	view := d.Roster.View()
	if blocks.Shelf.Group.Owner() != view.Me || len(blocks.Archives) > peer.PageSize {
		return nil, wire.Invalid.Errorf("those are not a page of this home's blocks")
	}
	current, _ := view.Current()
	group, open := view.Group(blocks.Shelf.Group)
	holder := group.Holder(blocks.Shelf.Slot)
	d.mu.Lock()
	c := d.couriers[blocks.Shelf]
	// The catalogue's bits must be those of the present holder, not the caller's own.
	informed := !open || c != nil && c.holder == holder && c.current
	d.mu.Unlock()
	verdicts := make([]peer.Verdict, len(blocks.Archives))
	if !informed || !d.Certainty().Ready || view.Replaced() {
		return verdicts, nil
	}
	for i, id := range blocks.Archives {
		a, known, err := d.Buffer.Archive(id)
		if err != nil {
			return nil, err
		}
		// What may exist but is not known is as good as a fragment.
		if !known && d.doubts(blocks.Shelf.Group) {
			a.Fragment = true
		} else if !known {
			a.Life = buffer.Purged
		}
		verdicts[i] = judge(a, blocks.Shelf, open, caller == holder, current.ID)
	}
	return verdicts, nil
}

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
	case !isHolder && p.Placed.Has(shelf.Slot):
		return peer.Surplus
	case a.Use == buffer.Outgoing:
		return peer.Unsure // it is on its way to another group
	}
	return peer.Needed
}
