package disperse

import (
	"context"
	"encoding/binary"
	"time"

	"github.com/porch-backup/porch/agent/internal/catalog"
	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/kv"
	"github.com/porch-backup/porch/internal/wake"
)

// This file is a worker's access to the catalogue, which keeps a holder's blocks in the
// archives' placements, and any other home's among their extra blocks.

func (w *slotWorker) extraShelf() buffer.ExtraShelf {
	return buffer.ExtraShelf{Shelf: w.shelf, Home: w.holder}
}

// recordKey is the key of the worker's holderRecord.
func (w *slotWorker) recordKey() []byte {
	if w.role == asHolder {
		return w.shelf.Append(nil)
	}
	return binary.BigEndian.AppendUint32(w.shelf.Append(nil), uint32(w.holder))
}

func (w *slotWorker) tellCatalog(state catalog.SlotState) {
	if w.role == asHolder {
		w.catalog.NoteSlot(w.shelf, state)
	} else {
		w.catalog.NoteExtra(w.extraShelf(), state)
	}
}

func (w *slotWorker) forgetShelf() error {
	w.overtaken = true
	if w.role == asHolder {
		return w.buffer.ForgetShelf(w.shelf)
	}
	return w.buffer.ForgetExtraShelf(w.extraShelf())
}

func (w *slotWorker) recordReports(empty buffer.Placement, reports []buffer.HolderReport) (lost bool, err error) {
	if w.role == asHolder {
		return w.buffer.RecordHolderReports(empty, w.shelf.Slot, reports)
	}
	return w.buffer.RecordExtraReports(empty, w.extraShelf(), w.state.isSpare, reports)
}

func (w *slotWorker) recordPlaced(id block.ArchiveID) error {
	if w.role == asHolder {
		return w.buffer.RecordPlaced(block.ID{Shelf: w.shelf, Archive: id})
	}
	return w.buffer.RecordPlacedAtSpare(w.extraShelf(), id)
}

func (w *slotWorker) recordMarked(ids, absent []block.ArchiveID, trashed bool) error {
	if w.role == asHolder {
		return w.buffer.RecordMarked(w.shelf, ids, absent, trashed)
	}
	return w.buffer.RecordExtraMarked(w.extraShelf(), ids, absent, trashed)
}

// hasUntold reports whether the home has yet to hear of some deletion, or of its undoing.
func (w *slotWorker) hasUntold() bool {
	if w.role == asHolder {
		return w.buffer.Untold(w.shelf) > 0
	}
	return w.buffer.ExtraShelves()[w.extraShelf()].Untold > 0
}

// isUntold is hasUntold for one archive, whose placement in the worker's group is p.
func (w *slotWorker) isUntold(a buffer.Archive, p buffer.Placement) bool {
	if w.role == asHolder {
		return a.Untold(p).Has(w.shelf.Slot)
	}
	e := a.ExtraOn(w.extraShelf())
	return e != nil && a.UntoldExtra(*e)
}

// auditable reports whether the home should have its block of an archive, outside its trash.
func (w *slotWorker) auditable(a buffer.Archive) bool {
	if w.role == asHolder {
		p := a.In(w.shelf.Group)
		return p != nil && (p.Placed &^ p.Trashed).Has(w.shelf.Slot)
	}
	e := a.ExtraOn(w.extraShelf())
	return e != nil && !e.Trashed
}

// retire forgets an extra shelf, and tries until that has worked or ctx ends. The record goes
// first, because a cursor that outlived the blocks would keep them from being listed again.
func (w *slotWorker) retire(ctx context.Context) {
	backoff := wake.Backoff{Most: time.Minute}
	for ctx.Err() == nil {
		err := w.buffer.Index().Update(func(txn kv.Txn) error { return holderTable.Delete(txn, w.recordKey()) })
		if err == nil {
			err = w.forgetShelf()
		}
		if err == nil {
			return
		}
		w.log.Error().Err(err).Msg("forgetting the blocks in a home that is no longer asked")
		wake.Wait(ctx, backoff.Next())
	}
}
