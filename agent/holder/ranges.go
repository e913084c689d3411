package holder

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net/http"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/blockrange"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/scheduler"
	"github.com/porch-backup/porch/wan/peer"
)

var errManyRanges = wire.Unavailable.Errorf("this home has asked for parts of too many blocks lately")

// outlines remembers the trees of the blocks whose ranges were read last. Its mutex is a leaf.
type outlines struct {
	mu     sync.Mutex
	recent []keptOutline // oldest first
}

// keptOutline goes by the block's root, so it cannot outlast the content that it describes.
type keptOutline struct {
	root block.Root
	*block.Outline
}

func (o *outlines) find(root block.Root) *block.Outline {
	o.mu.Lock()
	defer o.mu.Unlock()
	if i := slices.IndexFunc(o.recent, func(k keptOutline) bool { return k.root == root }); i >= 0 {
		return o.recent[i].Outline
	}
	return nil
}

func (o *outlines) keep(root block.Root, outline *block.Outline) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.recent = slices.DeleteFunc(o.recent, func(k keptOutline) bool { return k.root == root })
	if len(o.recent) == keptOutlines {
		o.recent = slices.Delete(o.recent, 0, 1)
	}
	o.recent = append(o.recent, keptOutline{root, outline})
}

// serveRange sends a part of a block, with its proof.
func (h *Holder) serveRange(w http.ResponseWriter, r *http.Request) error {
	caller, err := h.Roster.Caller(r)
	if err != nil {
		return err
	}
	request, err := blockrange.Parse(r)
	if err == nil {
		err = h.mayRead(caller.ID, request.Block.Shelf)
	}
	if err != nil {
		return err
	}
	if !h.concurrency.reads.Take(caller.ID, 1) {
		return errManyReads
	}
	defer h.concurrency.reads.Give(caller.ID, 1)
	class := scheduler.Class(peer.Urgency(r, uint8(scheduler.Background)))
	if caller.ID != request.Block.Shelf.Group.Owner() {
		class = max(class, scheduler.Rescue)
	}
	header, f, err := h.openAwake(r.Context(), request.Block)
	if err != nil {
		return err
	}
	defer f.Close()
	if !request.Within(header.Layout.BlockSize) {
		return wire.Invalid.Errorf("a range must be whole segments of the block's %d bytes", header.Layout.BlockSize)
	}
	content := io.NewSectionReader(f, header.Size(), header.Layout.BlockSize)
	proof, err := h.proveRange(caller.ID, header, content, request)
	if errors.Is(err, errManyRanges) {
		return err
	} else if err != nil {
		// A good copy may lie behind the bad one, on a device, so this is not yet a loss.
		return errors.Join(wire.Unavailable.Errorf("the block could not be read: %v", err), h.check(request.Block))
	}
	length := int64(len(proof)) + request.Length
	w.Header().Set("Content-Length", strconv.FormatInt(header.Size()+length, 10))
	out := deadlineWriter{w, http.NewResponseController(w)}
	if _, err := out.Write(header.Bytes()); err != nil {
		return nil
	}
	flow := scheduler.Flow{Class: class, Peer: caller.Gateway, ForOthers: true}
	answer := io.MultiReader(bytes.NewReader(proof), io.NewSectionReader(content, request.Offset, request.Length))
	_, _ = io.CopyN(out, h.Line.Sending(r.Context(), flow, answer), length) // the caller notices a short body
	return nil
}

// openAwake is open for a caller that will not come back, and so leaves no request for a
// sleeping device. It also refuses if the answer would have to wait for the line.
func (h *Holder) openAwake(ctx context.Context, id block.ID) (block.Header, *buffer.File, error) {
	k, err := h.Buffer.Block(id)
	if err != nil {
		return block.Header{}, nil, err
	}
	if h.HeldBack != nil && h.HeldBack() {
		return block.Header{}, nil, wire.Unavailable.Errorf("this home's uploads are held back")
	}
	onDevice := k.Held() && !k.Local()
	if onDevice && !h.Devices.Awake(k.Device) {
		return block.Header{}, nil, wire.Unavailable.Errorf("the block is on a computer that is asleep")
	}
	header, f, err := h.open(ctx, id)
	if err == nil && onDevice {
		if err := h.Buffer.NoteServed(id); err != nil {
			return block.Header{}, nil, errors.Join(err, f.Close())
		}
	}
	return header, f, err
}

func (h *Holder) proveRange(caller model.HomeID, header block.Header, content io.ReaderAt, request blockrange.Request) (_ []byte, err error) {
	outline := h.outlines.find(header.Root())
	if outline == nil || request.Scrub {
		if !h.budgetOf(caller).outlines.AllowN(time.Now(), int(header.Layout.BlockSize)) {
			return nil, errManyRanges
		}
		if outline, err = block.ReadOutline(header, content); err != nil {
			return nil, err
		}
	}
	h.outlines.keep(header.Root(), outline)
	return outline.Prove(content, request.Range)
}
