package holder

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net/http"

	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/scheduler"
	"github.com/porch-backup/porch/wan/peer"
)

// intake is the one block that is arriving on a shelf.
type intake struct {
	cancel context.CancelFunc
	done   chan struct{}
}

// supersede ends the transfer under way on a shelf, and puts next in its place.
// An owner sends one block at a time, so a new request means that the old one is
// dead, long before the connection would say so.
func (h *Holder) supersede(ctx context.Context, shelf block.Shelf, next *intake) error {
	h.mu.Lock()
	last := h.receiving[shelf]
	if next != nil {
		h.receiving[shelf] = next
	}
	h.mu.Unlock()
	if last == nil {
		return nil
	}
	last.cancel()
	select {
	case <-last.done:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func readOffered(caller model.HomeID, r io.Reader) (block.Header, error) {
	header, err := block.ReadHeader(r)
	switch {
	case errors.Is(err, block.ErrBad) || errors.Is(err, wire.ErrNewer):
		return header, wire.Invalid.Errorf("%v", err)
	case err == nil && header.Group.Owner() != caller:
		return header, wire.Forbidden.Errorf("only a group's owner may put blocks into it")
	}
	return header, err
}

func (h *Holder) offered(ctx context.Context, caller model.HomeID, offer peer.Offer) (progress peer.Progress, err error) {
	header, err := readOffered(caller, bytes.NewReader(offer.Header))
	if err == nil {
		err = h.mayKeep(caller)
	}
	if err != nil {
		return progress, err
	}
	id := header.ID()
	if err := h.supersede(ctx, id.Shelf, nil); err != nil {
		return progress, err
	}
	progress.Held, err = h.Buffer.ReviveBlock(id)
	if err != nil || progress.Held {
		return progress, err
	}
	reservation, err := h.Reserve(ctx, header)
	if err != nil {
		return progress, err
	}
	reservation.Release()
	if earlier, ok := h.Buffer.ArrivedHeader(id); ok && earlier.SameBlocks(header.Descriptor) {
		progress.Have = min(max(0, h.Buffer.Arrived(id)-header.Size()), header.Layout.BlockSize)
	}
	return progress, nil
}

func (h *Holder) receive(_ http.ResponseWriter, r *http.Request) error {
	caller, err := h.Roster.Caller(r)
	if err != nil {
		return err
	}
	id, offset, err := peer.Requested(r)
	if err != nil {
		return err
	}
	ctx, watchdog := peer.Watch(r.Context())
	defer watchdog.Stop()
	defer context.AfterFunc(ctx, func() { _ = r.Body.Close() })()
	body := watchdog.Theirs(r.Body)
	header, err := readOffered(caller.ID, body)
	if err != nil {
		return err
	}
	if header.ID() != id {
		return wire.Invalid.Errorf("that is block %s, not %s", header.ID(), id)
	}
	if _, err := h.mayStore(header); err != nil {
		return err
	}
	this := &intake{watchdog.Stop, make(chan struct{})}
	defer close(this.done)
	if err := h.supersede(ctx, id.Shelf, this); err != nil {
		return err
	}
	// What is held is never overwritten, so that not even its owner can destroy it.
	if held, err := h.Buffer.ReviveBlock(id); err != nil || held {
		return err
	}
	if !h.concurrency.intakes.Take(caller.ID, 1) {
		return errManyIntakes
	}
	defer h.concurrency.intakes.Give(caller.ID, 1)
	reservation, err := h.Reserve(ctx, header)
	if err != nil {
		return err
	}
	defer reservation.Release()
	part, err := h.Buffer.OpenPart(reservation.Room, header)
	if err != nil {
		return err
	}
	defer h.notePart(id)
	defer part.Close()
	if part.Have() != offset {
		return wire.Unavailable.Errorf("%d bytes of the block are here, not %d; offer it again", part.Have(), offset)
	}
	flow := scheduler.Flow{Class: scheduler.Safe, Peer: caller.Gateway, ForOthers: true}
	if err := part.Finish(h.Line.Receiving(ctx, flow, body)); errors.Is(err, block.ErrBad) {
		return wire.Invalid.Errorf("%v", err)
	} else if err != nil {
		return wire.Unavailable.Errorf("the block broke off: %v", err)
	}
	return part.HoldLive(reservation.Room)
}
