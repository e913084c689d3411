package depot

import (
	"bytes"
	"context"
	"errors"
	"io"
	"io/fs"
	"net/http"
	"strconv"
	"time"

	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan/circle"
	"github.com/porch-backup/porch/wan/peer"
)

var errNotKept = wire.NotFound.Errorf("the depot does not have that block")

// mayPut applies the policy: an owner deposits under assist and all, and a
// holder its own block under endangered.
func (d *Depot) mayPut(caller circle.Member, id block.ID) (circle.Group, error) {
	group, open := d.circle.Group(id.Shelf.Group)
	keeps := d.circle.Charter().Depot
	from := id.Shelf.Group.Owner()
	if keeps == circle.Endangered {
		from = group.Holder(id.Shelf.Slot)
	}
	slotExists := open && int(id.Shelf.Slot) < group.N()
	isDepositor := caller.ID == from && caller.Standing != model.Removed
	if keeps == circle.NoDepot || !slotExists || !isDepositor {
		return group, wire.Forbidden.Errorf("under its policy, %s, the depot does not take that block from this home", keeps)
	}
	return group, nil
}

// leastCharge is what a block counts for at least, so that a quota bounds the number
// of objects too.
const leastCharge = 64 << 10

func (d *Depot) untrash(ctx context.Context, id block.ID) error {
	d.marking.RLock()
	defer d.marking.RUnlock()
	return d.storage.Delete(ctx, nameOf(trashFolder, id))
}

func (d *Depot) has(ctx context.Context, caller circle.Member, id block.ID) (bool, error) {
	if _, err := d.mayPut(caller, id); err != nil {
		return false, err
	}
	size, err := d.storage.Size(ctx, nameOf(blocksFolder, id))
	// A holder offers a block only while it is endangered, which overrides an earlier deletion.
	if size > 0 && d.circle.Charter().Depot == circle.Endangered {
		err = d.untrash(ctx, id)
	}
	if err != nil || size > 0 {
		return size > 0, d.noteStorage(ctx, err)
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if u := d.usage[id.Shelf.Group.Owner()]; d.Quota > 0 && max(u.bytes, u.blocks*leastCharge) >= int64(d.Quota) {
		return false, wire.Full.Errorf("the home has used up its %s in the depot", d.Quota)
	}
	return false, nil
}

// put never replaces a block, and stores none that it has not checked whole.
func (d *Depot) put(w http.ResponseWriter, r *http.Request, caller circle.Member) error {
	ctx := r.Context()
	body := deadlineReader{r.Body, http.NewResponseController(w)}
	id, offset, err := peer.Requested(r)
	if err != nil {
		return err
	} else if offset != 0 {
		return wire.Invalid.Errorf("the depot takes a block only whole")
	}
	if there, err := d.has(ctx, caller, id); err != nil || there {
		return err
	}
	group, _ := d.circle.Group(id.Shelf.Group)
	owner, _ := d.circle.Member(id.Shelf.Group.Owner())
	h, err := block.ReadHeader(body)
	if err != nil {
		return wire.Invalid.Errorf("%v", err)
	} else if h.ID() != id || h.Owner.Home != owner.Home() || h.Layout.K != group.K || h.Layout.N != group.N() {
		return wire.Invalid.Errorf("the block's descriptor is not that of its name and its owner")
	}
	// A marker may have outlived its block, and would end this one early.
	if err := d.storage.Delete(ctx, nameOf(trashFolder, id)); err != nil {
		return d.note(ctx, writing, err)
	}
	content := &verifyingReader{r: body, header: h, left: h.Layout.BlockSize}
	size := block.FileSize(h.Layout)
	err = d.storage.Put(ctx, nameOf(blocksFolder, id), io.MultiReader(bytes.NewReader(h.Bytes()), content), size)
	if failure := content.failure.Load(); failure != nil {
		return wire.Invalid.Errorf("%v", *failure)
	} else if err == nil {
		d.count(owner.ID, 1, size)
		d.received.Add(size)
	}
	return d.note(ctx, writing, err)
}

// open returns a block's header and its content from offset on.
func (d *Depot) open(ctx context.Context, id block.ID, offset int64) (block.Header, io.ReadCloser, error) {
	name := nameOf(blocksFolder, id)
	body, err := d.storage.Get(ctx, name, 0)
	if errors.Is(err, fs.ErrNotExist) {
		return block.Header{}, nil, errNotKept
	} else if err != nil {
		return block.Header{}, nil, d.noteStorage(ctx, err)
	}
	h, err := block.ReadHeader(strictEOFReader{body})
	if err == nil && h.ID() != id {
		err = block.ErrBad
	}
	if err == nil && offset == 0 {
		return h, body, nil
	}
	_ = body.Close()
	switch {
	case errors.Is(err, block.ErrBad):
		return h, nil, errors.Join(errNotKept, d.drop(ctx, id, 0))
	case err != nil:
	case offset > h.Layout.BlockSize:
		return h, nil, wire.Invalid.Errorf("the block has only %d bytes", h.Layout.BlockSize)
	default:
		body, err = d.storage.Get(ctx, name, h.Size()+offset)
	}
	return h, body, d.noteStorage(ctx, err)
}

// drop removes a damaged block, so that its owner sees the gap and fills it.
func (d *Depot) drop(ctx context.Context, id block.ID, size int64) error {
	d.log.Warn().Stringer("block", id).Msg("a block in the depot is damaged")
	d.count(id.Shelf.Group.Owner(), -1, -size)
	return d.noteStorage(ctx, d.storage.Delete(ctx, nameOf(blocksFolder, id)))
}

func (d *Depot) get(w http.ResponseWriter, r *http.Request, caller circle.Member) error {
	id, offset, err := peer.Requested(r)
	if err != nil {
		return err
	}
	group, open := d.circle.Group(id.Shelf.Group)
	isOwner := caller.ID == id.Shelf.Group.Owner()
	isHolder := open && group.Includes(caller.ID)
	if !isOwner && !isHolder {
		return wire.Forbidden.Errorf("only the homes of a group may read its blocks")
	}
	h, body, err := d.open(r.Context(), id, offset)
	if err != nil {
		return err
	}
	defer body.Close()
	w.Header().Set("Content-Length", strconv.FormatInt(block.FileSize(h.Layout)-offset, 10))
	var content io.Reader = strictEOFReader{body}
	if offset == 0 {
		content = &verifyingReader{r: content, header: h, left: h.Layout.BlockSize}
	}
	n, err := io.Copy(w, deadlineReader{io.MultiReader(bytes.NewReader(h.Bytes()), content), http.NewResponseController(w)})
	d.served.Add(n)
	if errors.Is(err, block.ErrBad) {
		_ = d.drop(r.Context(), id, block.FileSize(h.Layout)) // noted as the storage's fault
	}
	return nil // the caller notices a short answer
}

func (d *Depot) header(ctx context.Context, caller circle.Member, id block.ID) ([]byte, error) {
	if err := owns(caller, id); err != nil {
		return nil, err
	}
	h, body, err := d.open(ctx, id, 0)
	if err != nil {
		return nil, err
	}
	return h.Bytes(), body.Close()
}

func (d *Depot) check(ctx context.Context, caller circle.Member, id block.ID) (bool, error) {
	if err := owns(caller, id); err != nil {
		return false, err
	}
	if !d.mayCheck(caller.ID) {
		return false, wire.Unavailable.Errorf("this home has the depot read too many blocks")
	}
	h, body, err := d.open(ctx, id, 0)
	if errors.Is(err, wire.NotFound) {
		return false, nil
	} else if err != nil {
		return false, err
	}
	defer body.Close()
	_, err = io.Copy(io.Discard, &verifyingReader{r: strictEOFReader{body}, header: h, left: h.Layout.BlockSize})
	if errors.Is(err, block.ErrBad) {
		return false, d.drop(ctx, id, block.FileSize(h.Layout))
	}
	return err == nil, d.noteStorage(ctx, err)
}

// deadlineReader gives a transfer up when the gateway has let it stand still.
type deadlineReader struct {
	io.Reader
	control *http.ResponseController
}

func (d deadlineReader) Read(p []byte) (int, error) {
	deadline := time.Now().Add(peer.Stall)
	_ = d.control.SetReadDeadline(deadline)
	_ = d.control.SetWriteDeadline(deadline)
	return d.Reader.Read(p)
}
