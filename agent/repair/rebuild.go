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

// rebuildPass goes once through the missing blocks, most endangered first.
func (r *Repairer) rebuildPass(ctx context.Context) (mended int, err error) {
	if r.Roster.View().Replaced() || r.Holder.Devices.Summary().Unsure {
		return 0, nil
	}
	var page []buffer.Block
	failures := map[block.Shelf]int{}
	flush := func() error {
		needed, err := r.chooseNeeded(ctx, page)
		for _, k := range needed {
			if failures[k.ID.Shelf] >= maxFailures || ctx.Err() != nil {
				continue
			}
			err := r.rebuild(ctx, k)
			short, tooFew := errors.AsType[gather.Shortfall](err)
			switch {
			case tooFew && short.Asleep == 0:
				r.failed[k.ID] = failedRebuild{time.Now(), k.Seen}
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
		last, failed := r.failed[k.ID]
		failedAndUnchanged := failed && last.seen == k.Seen
		if failedAndUnchanged || failures[k.ID.Shelf] >= maxFailures {
			return nil
		}
		page = append(page, k)
		if len(page) == pageSize {
			return flush()
		}
		return nil
	})
	if err != nil {
		return mended, err
	}
	return mended, flush()
}

// chooseNeeded returns the blocks that should be rebuilt now, and forgets those that
// never should.
func (r *Repairer) chooseNeeded(ctx context.Context, page []buffer.Block) (needed []buffer.Block, err error) {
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
		case verdict == peer.Needed:
			needed = append(needed, k)
		case !answered && cannotWait(group, r.hopingForSpares(ctx, group, k), r.Buffer.Since(k.Since), view.Charter().GoneAfter):
			needed = append(needed, k)
		}
	}
	return needed, r.Buffer.ForgetMissing(surplus...)
}

// cannotWait decides for an owner that does not answer. One that is away for a
// night will send its own blocks, at a k-th of the cost of rebuilding them.
func cannotWait(group circle.Group, k buffer.Block, missingFor, goneAfter time.Duration) bool {
	slot := k.ID.Shelf.Slot
	canRebuild := k.Spare >= 0
	canCopy := k.Seen.Has(slot) // a former holder has it
	if !canRebuild && !canCopy {
		return false
	}
	ownerThinksItPlaced := k.Lost || group.Slots[slot].Reassigned
	return ownerThinksItPlaced || missingFor > model.Grace(goneAfter)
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

// rebuild copies a block from a former holder or a spare of its slot, or else rebuilds it.
func (r *Repairer) rebuild(ctx context.Context, k buffer.Block) error {
	group, ok := r.Roster.View().Group(k.ID.Shelf.Group)
	current, err := r.Buffer.Block(k.ID)
	if err != nil || !ok || !current.Missing() {
		return err
	}
	if err := r.Holder.Fits(group.ID.Owner(), k.Size); err != nil {
		return err
	}
	slot := k.ID.Shelf.Slot
	group, atSpares := r.withSpares(ctx, group)
	request := gather.Request{Group: group, Archive: k.ID.Archive, Need: 1, Slots: block.Slots(0).With(slot, true), Class: scheduler.Background}
	if group.K+k.Spare < model.RescueThreshold(model.Code{K: group.K, N: group.N()}) {
		request.Class = scheduler.Rescue
	}
	use := func(blocks gather.Blocks) error { return r.store(ctx, slot, blocks) }
	assisted := r.Roster.View().Charter().Depot == circle.Assist
	standing := r.Roster.Standing()
	if assisted && !standing.Coordinated && standing.Fault == nil {
		// Until the first heartbeat has been answered or has failed, the depot is no source.
		return wire.Unavailable.Errorf("the depot may have the block, and its coordinator has yet to answer")
	}
	copyBegun := r.Buffer.Arrived(k.ID) > 0 && len(group.Slots[slot].Former) > 0
	if k.Seen.Has(slot) || atSpares.Has(slot) || assisted || copyBegun {
		// A copy costs a k-th of a rebuild, so it is worth waiting for a device.
		err := r.Gatherer.Gather(ctx, request, use)
		short, tooFew := errors.AsType[gather.Shortfall](err)
		waitForDevice := short.Asleep > 0 && request.Class != scheduler.Rescue
		if !tooFew || waitForDevice {
			return err
		}
	}
	request.Need = group.K
	request.Slots = block.FirstSlots(group.N()).With(slot, false)
	request.Likely = k.Seen
	if k.Lost {
		request.Likely = request.Slots
	}
	return r.Gatherer.Gather(ctx, request, use)
}

func (r *Repairer) store(ctx context.Context, slot uint8, blocks gather.Blocks) error {
	header := block.Header{Slot: slot, Descriptor: blocks.Descriptor}
	reservation, err := r.Holder.Reserve(ctx, header)
	if err != nil {
		return err
	}
	defer reservation.Release()
	part := blocks.Parts[slot]
	if part == nil {
		if err := r.Buffer.DropPart(header.ID()); err != nil {
			return err
		}
		if part, err = r.Buffer.OpenPart(reservation.Room, header); err != nil {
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
	if err := part.HoldLive(reservation.Room); err != nil {
		return err
	}
	r.Repaired()
	r.Log.Debug().Stringer("block", header.ID()).Msg("repaired a block")
	return nil
}
