package offload

import (
	"bytes"
	"context"
	"errors"
	"io"
	"slices"
	"time"

	"github.com/porch-backup/porch/agent/household"
	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/lan"
)

func (o *Offloader) touch(id buffer.DeviceID) {
	o.edit(id, func(d *device) { d.awakeUntil = time.Now().Add(awakeAfterCall) })
}

// Give opens a block for a device to take.
func (o *Offloader) Give(key identity.Key, id block.ID) (lan.Content, error) {
	o.touch(buffer.DeviceOf(key))
	k, err := o.buffer.Block(id)
	if err != nil {
		return nil, err
	}
	f, err := o.buffer.OpenBlock(k)
	if errors.Is(err, buffer.ErrNotLocal) {
		return nil, wire.NotFound.Errorf("the gateway no longer has block %s", id)
	} else if err != nil {
		return nil, err
	}
	return f, nil
}

// Report records what a device has stored or lost.
func (o *Offloader) Report(key identity.Key, report lan.HoldReport) error {
	from := buffer.DeviceOf(key)
	o.touch(from)
	for _, raw := range report.Stored {
		h, err := block.ReadHeader(bytes.NewReader(raw))
		if err != nil {
			return wire.Invalid.Errorf("%v", err)
		}
		earlier, fits, err := o.buffer.NoteOnDevice(from, h)
		if err == nil && !fits {
			err = o.reject(from, h.ID())
		}
		if err != nil {
			return err
		}
		if earlier != 0 && earlier != from {
			o.edit(earlier, func(d *device) { d.surplus.add(h.ID()) })
		}
	}
	for _, id := range report.Rejected {
		if err := o.buffer.CheckBlock(id); err != nil {
			return err
		}
	}
	return o.buffer.NoteOffDevice(from, report.Gone...)
}

// reject gives up a device's copy that passed the device's own check.
func (o *Offloader) reject(from buffer.DeviceID, id block.ID) error {
	o.log.Warn().Stringer("block", id).Msg("a device has a block that its owner did not sign")
	o.edit(from, func(d *device) { d.forged.add(id) })
	return o.buffer.NoteOffDevice(from, id)
}

// Compare takes a page of a device's inventory as the truth about that device.
func (o *Offloader) Compare(key identity.Key, page lan.Inventory) (diff lan.Difference, err error) {
	from := buffer.DeviceOf(key)
	o.touch(from)
	endless := !page.Last && len(page.Blocks) == 0
	if endless || !slices.IsSortedFunc(page.Blocks, block.ID.Compare) {
		return diff, wire.Invalid.Errorf("an inventory must be in order")
	}
	var lost []block.ID
	known := map[block.ID]bool{}
	err = o.buffer.EachBlock(page.After, func(k buffer.Block) error {
		if !page.Last && k.ID.Compare(page.Blocks[len(page.Blocks)-1]) > 0 {
			return buffer.ErrStop
		}
		_, listed := slices.BinarySearchFunc(page.Blocks, k.ID, block.ID.Compare)
		expected := k.Device == from
		switch {
		case expected && listed:
			known[k.ID] = true
		case expected:
			lost = append(lost, k.ID)
		case listed && k.Held():
			known[k.ID] = true
			diff.Doubled = append(diff.Doubled, k.ID)
		}
		if len(lost) < wire.MaxItems {
			return nil
		}
		err := o.buffer.NoteOffDevice(from, lost...)
		lost = lost[:0]
		return err
	})
	if err != nil {
		return diff, err
	}
	diff.Unknown = slices.DeleteFunc(page.Blocks, func(id block.ID) bool { return known[id] })
	return diff, o.buffer.NoteOffDevice(from, lost...)
}

// TakeBack receives a block from its device: for a home that asked, for a
// rescue, or because the device now offers less than it holds.
func (o *Offloader) TakeBack(ctx context.Context, key identity.Key, id block.ID, file io.Reader) error {
	from := buffer.DeviceOf(key)
	o.touch(from)
	k, err := o.buffer.Block(id)
	if err != nil {
		return err
	}
	if k.Device != from || !k.Held() {
		return wire.NotFound.Errorf("block %s is not on this device's shelf", id)
	}
	overOffer := k.Asked == 0 && !k.Rescued && slices.ContainsFunc(o.household.Devices(), func(d household.Device) bool {
		return d.Key == key && o.buffer.Devices()[from].Bytes > d.Offer
	})
	need := buffer.Need{Use: buffer.Serving, Size: k.Size, Patience: time.Second}
	if overOffer || k.Rescued {
		need.Use = buffer.Kept
	}
	need.Essential = need.Use == buffer.Serving // another home is reading its backup
	room, err := o.buffer.Reserve(ctx, need)
	if err != nil {
		return err
	}
	defer room.Release()
	h, err := block.ReadHeader(file)
	if err != nil {
		return wire.Invalid.Errorf("that is not block %s: %v", id, err)
	}
	if !k.Fits(h) {
		return errors.Join(wire.Invalid.Errorf("that is not block %s", id), o.reject(from, id))
	}
	part, err := o.buffer.OpenPart(room, h)
	if err != nil {
		return err
	}
	defer part.Discard() // the LAN is fast enough to start again
	if _, err := io.CopyN(io.Discard, file, part.Have()); err != nil {
		return err
	}
	if err := part.Finish(file); err != nil {
		return err
	}
	if !overOffer {
		return part.HoldReturned(room, 0)
	}
	if err := part.HoldReturned(room, from); err != nil {
		return err
	}
	o.edit(from, func(d *device) { d.surplus.add(id) })
	return nil
}
