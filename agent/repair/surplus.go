package repair

import (
	"context"
	"time"

	"github.com/porch-backup/porch/agent/roster"
	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/kv"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan/peer"
)

// removedTable has when a shelf's owner was first seen to be out of the circle.
const removedTable kv.Table[buffer.Time] = 'R'

// releaseSurplus puts into the trash the blocks that are no longer needed here.
func (r *Repairer) releaseSurplus(ctx context.Context, view *roster.View) error {
	for shelf, totals := range r.Buffer.Shelves() {
		owner, known := view.Member(shelf.Group.Owner())
		var err error
		switch {
		case !known || totals.Blocks+totals.Missing == 0:
		case owner.Standing == model.Removed:
			err = r.releaseRemoved(view, shelf)
		case view.AwaitsMerge(shelf.Group):
		case !view.Holds(shelf):
			err = r.releaseFormer(ctx, view, shelf)
		default:
			err = r.forgetRemoval(shelf)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// releaseRemoved keeps the blocks of a home that is out of the circle while it
// still asks for them, since no coordinator's word may end a block. After that it
// gets as long as an absent home does to come back, and then the trash's time.
func (r *Repairer) releaseRemoved(view *roster.View, shelf block.Shelf) error {
	since, found, err := removedTable.Load(r.Buffer.Index(), shelf.Append(nil))
	if err != nil {
		return err
	}
	asked := r.Roster.Asked(shelf.Group.Owner())
	state := removal{waiting: found, waited: r.Buffer.Since(since), asked: !asked.IsZero(), askedAgo: time.Since(asked)}
	switch state.next(max(view.Charter().GoneAfter, r.KeepRemoved)) {
	case restartWait:
		return removedTable.Store(r.Buffer.Index(), shelf.Append(nil), r.Buffer.Now())
	case releaseShelf:
		return r.Buffer.ReleaseShelf(shelf)
	}
	return nil
}

// removal is what a holder knows of an owner that is out of the circle.
type removal struct {
	waiting  bool // the wait for its blocks to go has begun
	waited   time.Duration
	asked    bool // it has asked for its blocks to be kept
	askedAgo time.Duration
}

type removalStep uint8

const (
	goOnWaiting removalStep = iota
	restartWait
	releaseShelf
)

func (r removal) next(keep time.Duration) removalStep {
	stillAsks := r.asked && r.askedAgo < keep/2
	worthWriting := r.waited > keep/16
	switch {
	case !r.waiting, stillAsks && worthWriting:
		return restartWait
	case r.waited < keep:
		return goOnWaiting
	}
	return releaseShelf
}

func (r *Repairer) forgetRemoval(shelf block.Shelf) error {
	if _, found, err := removedTable.Load(r.Buffer.Index(), shelf.Append(nil)); !found {
		return err
	}
	return r.Buffer.Index().Update(func(txn kv.Txn) error { return removedTable.Delete(txn, shelf.Append(nil)) })
}

// releaseFormer asks the owner about the blocks of a slot that has gone to
// another home.
func (r *Repairer) releaseFormer(ctx context.Context, view *roster.View, shelf block.Shelf) error {
	if shelf.Group.Owner() != view.Me && !r.Roster.Online(shelf.Group.Owner()) {
		return nil
	}
	page := peer.Blocks{Shelf: shelf}
	flush := func() error {
		verdicts := map[block.ID]peer.Verdict{}
		if len(page.Archives) == 0 || !r.consult(ctx, page, verdicts) {
			return buffer.ErrStop
		}
		var surplus []block.ID
		for _, id := range page.IDs() {
			if verdicts[id] == peer.Surplus {
				surplus = append(surplus, id)
			}
		}
		page.Archives = page.Archives[:0]
		return r.Buffer.ReleaseBlocks(surplus...)
	}
	err := r.Buffer.EachOnShelf(shelf, func(k buffer.Block) error {
		if k.Life == buffer.Live {
			page.Archives = append(page.Archives, k.ID.Archive)
			if len(page.Archives) == peer.PageSize {
				return flush()
			}
		}
		return nil
	})
	if err == nil {
		if err = flush(); err == buffer.ErrStop { //nolint:errorlint // never wrapped
			err = nil
		}
	}
	return err
}
