package holder

import (
	"context"
	"errors"
	"io"
	"net/http"
	"strconv"
	"time"

	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/wake"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/scheduler"
	"github.com/porch-backup/porch/wan/peer"
)

// devicePatience is how long a request waits for a device that is awake.
const devicePatience = 10 * time.Second

var (
	errNotHeld = wire.NotFound.Errorf("this home does not have that block")
	errAsleep  = wire.Unavailable.Errorf("the block is on a computer that is asleep, and will be fetched when it wakes")
	errComing  = wire.Unavailable.Errorf("the block is on its way from a computer")
)

// open returns a block's header, and its file. A block on a device is asked
// back, and waited for if the device is awake.
func (h *Holder) open(ctx context.Context, id block.ID) (block.Header, *buffer.File, error) {
	for deadline := time.Now().Add(devicePatience); ; {
		changed := h.Buffer.Changed()
		k, err := h.Buffer.Block(id)
		switch {
		case err != nil:
			return block.Header{}, nil, err
		case !k.Held() && h.Devices.Summary().Unsure:
			return block.Header{}, nil, errAsleep
		case !k.Held():
			return block.Header{}, nil, errNotHeld
		case k.Local():
			if header, f, err := h.openLocal(k); !errors.Is(err, buffer.ErrNotLocal) {
				return header, f, err
			}
		case k.Asked == 0:
			if err := h.Buffer.AskBack(id); err != nil {
				return block.Header{}, nil, err
			}
			continue
		case !h.Devices.Awake(k.Device):
			return block.Header{}, nil, errAsleep
		}
		if time.Until(deadline) <= 0 || !wake.Wait(ctx, time.Second, changed) {
			return block.Header{}, nil, errComing
		}
	}
}

func (h *Holder) openLocal(k buffer.Block) (block.Header, *buffer.File, error) {
	f, err := h.Buffer.ReadBlock(k)
	if err != nil {
		return block.Header{}, nil, err
	}
	header, err := block.ReadHeader(f)
	if err != nil || !k.Fits(header) {
		return header, nil, errors.Join(buffer.ErrNotLocal, f.Close(), h.check(k.ID))
	}
	return header, f, nil
}

// check verifies a block that seems bad, and starts a scrub, since a failing disk
// seldom damages only one.
func (h *Holder) check(id block.ID) error {
	defer h.Suspect()
	return h.Buffer.CheckBlock(id)
}

func (h *Holder) serve(w http.ResponseWriter, r *http.Request) error {
	caller, err := h.Roster.Caller(r)
	if err != nil {
		return err
	}
	id, offset, err := peer.Requested(r)
	if err == nil {
		err = h.mayRead(caller.ID, id.Shelf)
	}
	if err != nil {
		return err
	}
	if !h.concurrency.reads.Take(caller.ID, 1) {
		return errManyReads
	}
	defer h.concurrency.reads.Give(caller.ID, 1)
	// Only an owner restores; a holder that reads is repairing.
	class := scheduler.Class(peer.Urgency(r, uint8(scheduler.Background)))
	if caller.ID != id.Shelf.Group.Owner() {
		class = max(class, scheduler.Rescue)
	}
	header, f, err := h.open(r.Context(), id)
	if errors.Is(err, errAsleep) && class == scheduler.Restore {
		h.noteRestoreWaits(id)
	}
	if err != nil {
		return err
	}
	defer f.Close()
	length := header.Layout.BlockSize - offset
	if length < 0 {
		return wire.Invalid.Errorf("the block has only %d bytes", header.Layout.BlockSize)
	}
	flow := scheduler.Flow{Class: class, Peer: caller.Gateway, ForOthers: true}
	w.Header().Set("Content-Length", strconv.FormatInt(header.Size()+length, 10))
	out := deadlineWriter{w, http.NewResponseController(w)}
	if _, err := out.Write(header.Bytes()); err != nil || out.control.Flush() != nil {
		return nil
	}
	// Nothing may wait after the last byte, neither for the index nor for the line:
	// the caller asks for its next block at once, and this read must by then
	// no longer count against its limit.
	content := &blockFile{r: io.NewSectionReader(f, header.Size()+offset, length), left: length, atEnd: func() { err = h.Buffer.NoteServed(id) }}
	if length == 0 {
		content.atEnd()
	}
	_, _ = io.CopyN(out, h.Line.Sending(r.Context(), flow, content), length) // the caller notices a short body
	if content.failed {
		err = h.check(id)
	}
	if err != nil {
		h.Log.Error().Err(err).Stringer("block", id).Msg("serving a block")
	}
	return nil
}

// blockFile calls atEnd before it gives out its last byte, and notes whether it
// was the file, and not the network, that failed.
type blockFile struct {
	r      io.Reader
	left   int64
	atEnd  func()
	failed bool
}

func (f *blockFile) Read(p []byte) (int, error) {
	n, err := f.r.Read(p)
	f.left -= int64(n)
	if n > 0 && f.left == 0 {
		f.atEnd()
	}
	f.failed = err != nil && f.left > 0
	return n, err
}

// deadlineWriter gives up on a reader that has stopped. One that is only paused
// resumes later.
type deadlineWriter struct {
	w       io.Writer
	control *http.ResponseController
}

func (s deadlineWriter) Write(p []byte) (int, error) {
	_ = s.control.SetWriteDeadline(time.Now().Add(peer.Stall))
	return s.w.Write(p)
}

func (h *Holder) release(_ context.Context, caller model.HomeID, ids []block.ID) (wire.None, error) {
	if len(ids) > peer.PageSize {
		return wire.None{}, errTooMany
	}
	for _, id := range ids {
		if err := h.mayRead(caller, id.Shelf); err != nil {
			return wire.None{}, err
		}
	}
	return wire.None{}, h.Buffer.CancelAsks(ids...)
}

// audit proves one segment. It reads the whole block to do so, so any home of
// the group that got a bad block uses it to make the holder notice.
func (h *Holder) audit(ctx context.Context, caller model.HomeID, c peer.Challenge) (peer.Response, error) {
	if err := h.mayRead(caller, c.Block.Shelf); err != nil {
		return peer.Response{}, err
	}
	if !h.concurrency.audits.Take(caller, 1) {
		return peer.Response{}, errManyAudits
	}
	defer h.concurrency.audits.Give(caller, 1)
	// A bad copy on the gateway may have a good one behind it, on a device.
	for range 2 {
		header, f, err := h.open(ctx, c.Block)
		if err != nil {
			return peer.Response{}, err
		}
		if !h.budgetOf(caller).mayAudit(header.Layout.BlockSize) {
			return peer.Response{}, errors.Join(errManyAudits, f.Close())
		}
		segment := int64(c.Segment) % header.Segments()
		proof, err := block.Prove(f, header.Segments(), segment)
		_ = f.Close()
		if err == nil && proof.Proves(header.Root(), header.Segments(), segment) {
			return peer.Response{Header: header.Bytes(), Proof: proof}, h.Buffer.NoteServed(c.Block)
		}
		if err := h.check(c.Block); err != nil {
			return peer.Response{}, err
		}
	}
	return peer.Response{}, errNotHeld
}
