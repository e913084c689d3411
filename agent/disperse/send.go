package disperse

import (
	"context"
	"errors"
	"sync"

	"github.com/porch-backup/porch/agent/internal/catalog"
	"github.com/porch-backup/porch/agent/internal/spares"
	"github.com/porch-backup/porch/agent/roster"
	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/scheduler"
	"github.com/porch-backup/porch/wan/circle"
	"github.com/porch-backup/porch/wan/peer"
)

// maxUploads bounds the blocks in flight, each of which costs a stripe's memory.
const maxUploads = 8

// uploads is what the workers share about the blocks under way.
type uploads struct {
	semaphore chan struct{}

	mu     sync.Mutex
	chosen map[block.ArchiveID]int
}

func newUploads() *uploads {
	return &uploads{semaphore: make(chan struct{}, maxUploads), chosen: map[block.ArchiveID]int{}}
}

// finish ends what choose began.
func (u *uploads) finish(id block.ArchiveID) {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.chosen[id]--
	if u.chosen[id] == 0 {
		delete(u.chosen, id)
	}
}

// placedIn returns the slots of a group that have their block of an outgoing archive.
func placedIn(group block.GroupID, pending buffer.Pending) block.Slots {
	if pending.Group != group {
		return 0
	}
	return pending.Placed
}

// choose picks the archive whose block the holder gets next, and counts that
// block as under way.
func (w *slotWorker) choose(group circle.Group) (id block.ArchiveID, class scheduler.Class, found bool) {
	usage := w.buffer.Usage()
	hasRoom := !usage.IntakeWaits && w.buffer.Admits(buffer.Outgoing, usage.Size/8)
	var (
		best  scheduler.Candidate
		vault archive.Vault
	)
	w.uploads.mu.Lock()
	defer w.uploads.mu.Unlock()
	for pending := range w.buffer.EachPending {
		placed := placedIn(group.ID, pending)
		if placed.Has(w.shelf.Slot) {
			continue
		}
		if w.role == asExtra && !forSpares(group, pending).Has(w.shelf.Slot) {
			continue
		}
		candidate := scheduler.Candidate{
			Number: pending.Number,
			Turn:   w.lastSent[pending.Vault],
			Moving: pending.Stage >= archive.Safe,
			Short:  pending.Stage < archive.Offsite && placed.Count()+w.uploads.chosen[pending.ID] < group.K,
		}
		if !found || candidate.Before(best, hasRoom) {
			best = candidate
			id, vault = pending.ID, pending.Vault
			found = true
		}
	}
	if found {
		w.uploads.chosen[id]++
		w.sent++
		w.lastSent[vault] = w.sent
	}
	return id, best.Class(hasRoom), found
}

// send sends one block, if the holder lacks one, and reports whether it did.
func (w *slotWorker) send(ctx context.Context) (bool, error) {
	group, ok := w.roster.View().Current()
	if !ok || group.ID != w.shelf.Group || !w.takesBlocks() || !w.catalog.Certainty().Ready {
		return false, nil
	}
	id, class, found := w.choose(group)
	if !found {
		return false, nil
	}
	defer w.uploads.finish(id)
	a, _, err := w.buffer.Archive(id)
	if err != nil {
		return false, err
	}
	content, err := w.buffer.OpenArchive(a)
	if errors.Is(err, buffer.ErrNotLocal) && !a.Local() {
		return true, nil // deleted just now
	}
	if err != nil {
		return false, err
	}
	defer content.Close()
	w.uploading = id
	w.overtaken = false
	err = w.whileFollowing(ctx, func() error { return w.upload(ctx, group, a, content, class) })
	if errors.Is(err, archive.ErrWrongContent) || errors.Is(err, wire.Invalid) || block.IsLoss(err) {
		// If the block was bad, the likeliest cause is this gateway's own disk.
		err = errors.Join(err, w.buffer.CheckArchive(id))
	}
	if err != nil {
		return false, err
	}
	if w.overtaken {
		return true, nil // if the block is still due, the next offer finds it held
	}
	return true, w.recordPlaced(id)
}

// upload returns nil once the holder has verified and synced its block. It runs beside
// the worker's goroutine, and uses none of the worker's state.
func (w *slotWorker) upload(ctx context.Context, group circle.Group, a buffer.Archive, content *buffer.File, class scheduler.Class) error {
	descriptor, err := w.coder.descriptor(group, a, content)
	if err != nil {
		return err
	}
	if target := a.Target(); target == nil || target.Group != group.ID {
		if err := w.buffer.SetTarget(a.ID, catalog.EmptyPlacement(group, w.roster.View().Charter())); err != nil {
			return err
		}
	}
	header := block.Header{Slot: w.shelf.Slot, Descriptor: descriptor}
	offer := peer.CallOffer
	if w.role == asExtra {
		offer = spares.CallOffer
	}
	progress, err := roster.Call(ctx, w.roster, w.holder, offer, peer.Offer{Header: header.Bytes()})
	if err != nil || progress.Held {
		return err
	}
	select {
	case w.uploads.semaphore <- struct{}{}:
		defer func() { <-w.uploads.semaphore }()
	case <-ctx.Done():
		return ctx.Err()
	}
	ctx, watchdog := peer.Watch(ctx)
	defer watchdog.Stop()
	holder, _ := w.roster.View().Member(w.holder)
	offset := min(max(0, progress.Have), header.Layout.BlockSize)
	if offset > 0 {
		w.log.Info().Int64("offset", offset).Int64("size", header.Layout.BlockSize).Msg("resuming a block")
	}
	body := header.Layout.Block(w.coder.source(a).Padded(content), int(header.Slot), offset)
	body = w.line.Sending(ctx, scheduler.Flow{Class: class, Peer: holder.Gateway}, body)
	return peer.Put(ctx, w.roster.Dial(w.holder), header, offset, watchdog.Own(body))
}
