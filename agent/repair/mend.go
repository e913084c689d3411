package repair

import (
	"context"
	"errors"
	"strings"
	"time"

	"github.com/porch-backup/porch/agent/gather"
	"github.com/porch-backup/porch/agent/roster"
	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/scheduler"
	"github.com/porch-backup/porch/wan/circle"
	"github.com/porch-backup/porch/wan/peer"
)

const (
	// pageSize is how many blocks are put to their owners at a time. Their
	// verdicts should still be fresh when the last one's turn comes.
	pageSize = 32
	// maxFailures is how many archives of one shelf a pass asks for in vain. Each
	// makes the other holders fetch a block from their devices.
	maxFailures = 32
)

// mendPass goes once through the missing blocks, most endangered first.
func (r *Repairer) mendPass(ctx context.Context) (mended int, err error) {
	if r.Roster.View().Replaced() || r.Holder.Devices.Summary().Unsure {
		return 0, nil
	}
	var page []buffer.Block
	failures := map[block.Shelf]int{}
	flush := func() error {
		needed, err := r.sift(ctx, page)
		for _, k := range needed {
			if failures[k.ID.Shelf] >= maxFailures || ctx.Err() != nil {
				continue
			}
			err := r.mend(ctx, k)
			switch short, fell := errors.AsType[gather.Shortfall](err); {
			case fell && short.Asleep == 0:
				r.hopeless[k.ID] = setback{time.Now(), k.Seen}
				failures[k.ID.Shelf]++
			case err == nil:
				mended++
			case errors.Is(err, wire.Full):
				failures[k.ID.Shelf] = maxFailures
			default:
				failures[k.ID.Shelf]++
				r.Log.Debug().Err(err).Stringer("block", k.ID).Msg("a repair has to wait")
			}
		}
		page = page[:0]
		return errors.Join(err, ctx.Err())
	}
	err = r.Buffer.EachBlockIn(buffer.MissingBlocks, func(k buffer.Block) error {
		if last, failed := r.hopeless[k.ID]; failures[k.ID.Shelf] < maxFailures && (!failed || last.seen != k.Seen) {
			if page = append(page, k); len(page) == pageSize {
				return flush()
			}
		}
		return nil
	})
	if err != nil {
		return mended, err
	}
	return mended, flush()
}

// sift returns the blocks that should be rebuilt now, and forgets those that
// never should.
func (r *Repairer) sift(ctx context.Context, page []buffer.Block) (needed []buffer.Block, err error) {
	view := r.Roster.View()
	byShelf := map[block.Shelf][]block.ArchiveID{}
	for _, k := range page {
		byShelf[k.ID.Shelf] = append(byShelf[k.ID.Shelf], k.ID.Archive)
	}
	verdicts := map[block.ID]peer.Verdict{}
	for shelf, archives := range byShelf {
		if view.Holds(shelf) {
			r.consult(ctx, peer.Blocks{Shelf: shelf, Archives: archives}, verdicts)
		}
	}
	var surplus []block.ID
	for _, k := range page {
		group, _ := view.Group(k.ID.Shelf.Group)
		owner, _ := view.Member(k.ID.Shelf.Group.Owner())
		verdict, answered := verdicts[k.ID]
		switch {
		case !view.Holds(k.ID.Shelf) || owner.Standing == model.Removed:
		case verdict == peer.Surplus:
			surplus = append(surplus, k.ID)
		case verdict == peer.Needed, !answered && r.cannotWait(view, group, k):
			needed = append(needed, k)
		}
	}
	return needed, r.Buffer.ForgetMissing(surplus...)
}

// cannotWait decides for an owner that does not answer. One that is away for a
// night will send its own blocks, at a k-th of the cost of rebuilding them.
func (r *Repairer) cannotWait(view *roster.View, group circle.Group, k buffer.Block) bool {
	possible := k.Spare >= 0 || k.Seen.Has(k.ID.Shelf.Slot)
	return possible && (k.Lost || group.Slots[k.ID.Shelf.Slot].Reassigned || r.Buffer.Since(k.Since) > model.Grace(view.Charter().GoneAfter))
}

// consult adds an owner's verdicts, if it gives any.
func (r *Repairer) consult(ctx context.Context, blocks peer.Blocks, into map[block.ID]peer.Verdict) bool {
	owner := blocks.Shelf.Group.Owner()
	verdicts, err := roster.Call(ctx, r.Roster, owner, peer.CallConsult, blocks)
	if err != nil || len(verdicts) != len(blocks.Archives) {
		return false
	}
	for i, id := range blocks.IDs() {
		into[id] = verdicts[i]
	}
	return true
}

// mend copies a block from a former holder of its slot, or else rebuilds it.
func (r *Repairer) mend(ctx context.Context, k buffer.Block) error {
	group, ok := r.Roster.View().Group(k.ID.Shelf.Group)
	if now, err := r.Buffer.Block(k.ID); err != nil || !ok || !now.Missing() {
		return err
	}
	if err := r.Holder.Fits(group.ID.Owner(), k.Size); err != nil {
		return err
	}
	slot := k.ID.Shelf.Slot
	request := gather.Request{Group: group, Archive: k.ID.Archive, Need: 1, Slots: block.Slots(0).With(slot, true), Class: scheduler.Background}
	if group.K+k.Spare < model.RescueThreshold(model.Code{K: group.K, N: group.N()}) {
		request.Class = scheduler.Rescue
	}
	use := func(blocks gather.Blocks) error { return r.store(ctx, slot, blocks) }
	assisted := r.Roster.View().Charter().Depot == circle.Assist
	if s := r.Roster.Standing(); assisted && !s.Coordinated && s.Fault == nil {
		// Until the first heartbeat has been answered or has failed, the depot is no source.
		return wire.Unavailable.Errorf("the depot may have the block, and its coordinator has yet to answer")
	}
	if k.Seen.Has(slot) || assisted || r.Buffer.Arrived(k.ID) > 0 && len(group.Slots[slot].Former) > 0 {
		// A copy costs a k-th of a rebuild, so it is worth waiting for a device.
		err := r.Gatherer.Gather(ctx, request, use)
		if short, waits := errors.AsType[gather.Shortfall](err); !waits || short.Asleep > 0 && request.Class != scheduler.Rescue {
			return err
		}
	}
	request.Need, request.Slots, request.Likely = group.K, block.FirstSlots(group.N()).With(slot, false), k.Seen
	if k.Lost {
		request.Likely = request.Slots
	}
	return r.Gatherer.Gather(ctx, request, use)
}

func (r *Repairer) store(ctx context.Context, slot uint8, blocks gather.Blocks) error {
	header := block.Header{Slot: slot, Descriptor: blocks.Descriptor}
	place, err := r.Holder.Reserve(ctx, header)
	if err != nil {
		return err
	}
	defer place.Release()
	part := blocks.Parts[slot]
	if part == nil {
		if err := r.Buffer.DropPart(header.ID()); err != nil {
			return err
		}
		if part, err = r.Buffer.OpenPart(place.Room, header); err != nil {
			return err
		}
		defer part.Discard()
		if err := header.Layout.Rebuild(blocks.Readers(), int(slot), part); err != nil {
			return err
		}
		if err := part.Finish(strings.NewReader("")); err != nil {
			return err
		}
	}
	if err := part.HoldLive(place.Room); err != nil {
		return err
	}
	r.Repaired()
	r.Log.Debug().Stringer("block", header.ID()).Msg("repaired a block")
	return nil
}
