package holder

import (
	"bytes"
	"cmp"
	"context"
	"slices"

	"github.com/porch-backup/porch/agent/internal/spares"
	"github.com/porch-backup/porch/agent/roster"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan/peer"
)

// This file is a home's service as a spare. Once stored, such a block is like a former
// holder's: it is read, audited and deleted as any other, never rebuilt, and released on its
// owner's word that the slot's holder has it.

// spareReserve is the part of the offer, one in so many, that no spare block may take.
const spareReserve = 10

// spareShare is the part of the offer, one in so many, that all spare blocks together may take.
// One holiday concerns many owners, who would otherwise crowd out those with a slot here.
const spareShare = 3

var errNoSpareRoom = wire.Full.Errorf("it has no room to stand in for another home")

// offeredAsSpare is offered for a slot that this home does not hold.
func (h *Holder) offeredAsSpare(ctx context.Context, caller model.HomeID, offer peer.Offer) (peer.Progress, error) {
	header, err := readOffered(caller, bytes.NewReader(offer.Header))
	if err == nil {
		err = h.mayStandIn(header)
	}
	if err != nil {
		return peer.Progress{}, err
	}
	id := header.ID()
	h.mu.Lock()
	h.agreedAsSpare[id.Shelf] = id.Archive
	h.mu.Unlock()
	return h.offered(ctx, caller, offer)
}

// mayStandIn says why this home does not take a block as a spare, if it does not.
func (h *Holder) mayStandIn(header block.Header) error {
	v := h.Roster.View()
	g, open := v.Group(header.Group)
	me, _ := v.Member(v.Me)
	switch {
	case !open || int(header.Slot) >= g.N():
		return errNotInGroup
	case g.Includes(v.Me):
		return wire.Conflict.Errorf("it has a part in that group already")
	case v.Leaving || me.Standing != model.Member:
		return wire.Conflict.Errorf("it is leaving the circle")
	}
	held := false
	for slot := range block.FirstSlots(g.N()).All() {
		k, err := h.Buffer.Block(block.ID{Shelf: block.Shelf{Group: g.ID, Slot: slot}, Archive: header.Archive})
		switch {
		case err != nil:
			return err
		case slot == header.Slot:
			held = k.Held()
		case k.Held():
			return wire.Conflict.Errorf("it has another block of that archive")
		}
	}
	if err := h.measureDisk(); err != nil || held {
		return err
	}
	account := h.Account()
	size := block.FileSize(header.Layout)
	if !account.fitsAsSpare(g.ID.Owner(), size) || h.spareBytes(v)+size > account.Offer/spareShare {
		return errNoSpareRoom
	}
	return nil
}

// spareBytes sums up the blocks of the open groups in which this home has no part.
func (h *Holder) spareBytes(v *roster.View) (bytes int64) {
	for shelf, totals := range h.Buffer.Shelves() {
		if g, open := v.Group(shelf.Group); open && !g.Includes(v.Me) {
			bytes += totals.Bytes()
		}
	}
	return bytes
}

// fitsAsSpare gives an owner the share that it would have as one more of the homes that this
// one holds for. Their shares stay as they are, since a spare gets its room back. It is
// stricter than Fits, whose refusals the coordinator and the household hear of.
func (a Account) fitsAsSpare(owner model.HomeID, size int64) bool {
	var held int64
	for _, bytes := range a.ByOwner {
		held += bytes
	}
	withinShare := a.withinShare(owner, size) && a.ByOwner[owner]+size <= a.Offer/int64(a.owners+1)
	leavesReserve := held+size <= a.Offer-a.Offer/spareReserve
	return withinShare && leavesReserve && size <= a.Free
}

// hasAgreedTo reports whether a block is the last that this home agreed to take on its shelf as a spare.
func (h *Holder) hasAgreedTo(id block.ID) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	archive, agreed := h.agreedAsSpare[id.Shelf]
	return agreed && archive == id.Archive
}

// spareShelves lists an owner's shelves on which this home has blocks without holding the slot.
func (h *Holder) spareShelves(_ context.Context, caller, owner model.HomeID) (shelves []block.Shelf, err error) {
	if h.Devices.Summary().Unsure {
		return nil, errAsleep
	}
	v := h.Roster.View()
	for shelf, totals := range h.Buffer.Shelves() {
		if shelf.Group.Owner() != owner || totals.Bytes() == 0 || v.Holds(shelf) {
			continue
		}
		// Only an owner can have a use for the trash.
		useful := totals.Blocks > 0 || caller == owner
		if useful && h.mayRead(caller, shelf) == nil {
			shelves = append(shelves, shelf)
		}
	}
	slices.SortFunc(shelves, func(a, b block.Shelf) int { return cmp.Or(cmp.Compare(b.Group, a.Group), cmp.Compare(a.Slot, b.Slot)) })
	return shelves[:min(len(shelves), spares.MaxShelves)], nil
}
