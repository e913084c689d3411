package disperse

import (
	"context"
	"crypto/rand"
	"errors"

	"github.com/porch-backup/porch/agent/roster"
	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/wan/peer"
)

// mark tells the holder of a page of deletions, or of deletions undone.
func (w *slotWorker) mark(ctx context.Context, trash bool) (bool, error) {
	if !w.hasUntold() {
		return false, nil
	}
	var ids []block.ArchiveID
	err := w.buffer.EachArchiveIn(buffer.UntoldArchives, func(a buffer.Archive) error {
		if p := a.In(w.shelf.Group); p != nil && w.isUntold(a, *p) && a.Unwanted(*p) == trash {
			ids = append(ids, a.ID)
		}
		if len(ids) == peer.PageSize {
			return buffer.ErrStop
		}
		return nil
	})
	if err != nil || len(ids) == 0 {
		return false, err
	}
	if err := w.callMark(ctx, ids, trash); err != nil {
		return false, err
	}
	w.wakeUp.Fire() // there may be another page
	return true, nil
}

// remind tells the holder of blocks that it should rebuild: those that failed an
// audit, and a sample of those that it lacks and will not be sent. It usually knows
// of them already, but not if it purged one whose archive was then undeleted.
func (w *slotWorker) remind(ctx context.Context, failed []peer.Challenge) (err error) {
	var ids []block.ArchiveID
	group, _ := w.roster.View().Group(w.shelf.Group)
	if spare, found := w.buffer.LeastSpare(); found && spare < group.N()-group.K && w.role == asHolder {
		ids, err = w.sample(peer.PageSize-len(failed), func(a buffer.Archive) bool {
			p := a.In(group.ID)
			if p == nil || !a.Listed() || a.Unwanted(*p) {
				return false
			}
			return a.Use != buffer.Outgoing && !p.Placed.Has(w.shelf.Slot)
		})
	}
	for _, challenge := range failed {
		ids = append(ids, challenge.Block.Archive)
	}
	if err != nil || len(ids) == 0 {
		return err
	}
	return w.callMark(ctx, ids, false)
}

func (w *slotWorker) callMark(ctx context.Context, ids []block.ArchiveID, trash bool) error {
	absent, err := roster.Call(ctx, w.roster, w.holder, peer.CallMark, peer.Mark{Blocks: peer.Blocks{Shelf: w.shelf, Archives: ids}, Trash: trash})
	if err != nil {
		return err
	}
	return w.recordMarked(ids, absent, trash)
}

// sample returns up to count of the group's archives that fit, from a random start.
// Their ids are keyed hashes, so neighbours in that order are a fair sample.
func (w *slotWorker) sample(count int, fits func(buffer.Archive) bool) (ids []block.ArchiveID, err error) {
	if w.buffer.Groups()[w.shelf.Group] == 0 {
		return nil, nil
	}
	var start block.ArchiveID
	_, _ = rand.Read(start[:]) // never fails
	pick := func(a buffer.Archive) error {
		cameRound := len(ids) > 0 && ids[0] == a.ID
		if len(ids) == count || cameRound {
			return buffer.ErrStop
		}
		if fits(a) {
			ids = append(ids, a.ID)
		}
		return nil
	}
	err = errors.Join(w.buffer.EachArchiveAfter(start, pick), w.buffer.EachArchiveAfter(block.ArchiveID{}, pick))
	return ids, err
}
