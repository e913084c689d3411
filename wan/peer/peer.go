// Package peer is the protocol between gateways. Everything in it is about
// ciphertext: a holder learns sizes and timing, and nothing else.
package peer

import (
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/wan/circle"
)

const prefix = "/peer/v1/"

// The calls. Blocks themselves travel as plain bodies; see Put and Get.
const (
	// CallGreet introduces two members to each other without a coordinator.
	// Each gives the part of its view that concerns the other.
	CallGreet wire.Call[circle.View, circle.View] = prefix + "greet"

	// From an owner to a holder.
	CallOffer wire.Call[Offer, Progress]         = prefix + "offer"
	CallMark  wire.Call[Mark, []block.ArchiveID] = prefix + "mark"
	CallAudit wire.Call[Challenge, Response]     = prefix + "audit"

	// From any home of a group to a holder.
	CallNews    wire.Call[Follow, News]          = prefix + "news"
	CallRelease wire.Call[[]block.ID, wire.None] = prefix + "release"
	CallCount   wire.Call[Blocks, []bool]        = prefix + "count"
	CallRescue  wire.Call[Blocks, wire.None]     = prefix + "rescue"

	// From a holder to an owner.
	CallNudge   wire.Call[block.Shelf, wire.None] = prefix + "nudge"
	CallConsult wire.Call[Blocks, []Verdict]      = prefix + "consult"
)

// PageSize bounds the archives named in one call.
const PageSize = 256

// Offer asks whether a holder will take a block. It refuses with wire.Full if
// the owner's share is used up, and wire.Unavailable if it has no room just now.
type Offer struct {
	Header []byte `cbor:"1,keyasint"`
}

// Progress answers Offer.
type Progress struct {
	// Held means that the holder has the block already.
	Held bool `cbor:"1,keyasint,omitempty"`
	// Have is how much of its content arrived in an earlier attempt.
	Have int64 `cbor:"2,keyasint,omitempty"`
}

// Blocks names some of a shelf's blocks.
type Blocks struct {
	Shelf    block.Shelf       `cbor:"1,keyasint"`
	Archives []block.ArchiveID `cbor:"2,keyasint"`
}

// IDs returns the blocks' names.
func (b Blocks) IDs() []block.ID {
	ids := make([]block.ID, len(b.Archives))
	for i, archive := range b.Archives {
		ids[i] = block.ID{Shelf: b.Shelf, Archive: archive}
	}
	return ids
}

// Mark puts blocks into the holder's trash, or takes them out. The answer lists
// those that the holder does not have.
type Mark struct {
	Blocks Blocks `cbor:"1,keyasint"`
	Trash  bool   `cbor:"2,keyasint,omitempty"`
}

// Challenge asks for the proof of one segment. The holder reduces Segment
// modulo the block's number of segments.
type Challenge struct {
	Block   block.ID `cbor:"1,keyasint"`
	Segment uint32   `cbor:"2,keyasint"`
}

// Response answers Challenge.
type Response struct {
	Header []byte      `cbor:"1,keyasint"`
	Proof  block.Proof `cbor:"2,keyasint"`
}

// Cursor is how far a shelf's changes have been read.
type Cursor struct {
	// Epoch changes when the holder's index is made anew. Everything learnt
	// under an earlier epoch is then void.
	Epoch uint64 `cbor:"1,keyasint,omitempty"`
	Seq   uint64 `cbor:"2,keyasint,omitempty"`
}

// Follow asks for a shelf's changes after a cursor.
type Follow struct {
	Shelf block.Shelf `cbor:"1,keyasint"`
	After Cursor      `cbor:"2,keyasint"`
}

// News is a page of changes; an empty one is the end for now.
type News struct {
	Items []Item `cbor:"1,keyasint,omitempty"`
	Next  Cursor `cbor:"2,keyasint"`
	// Unsure means that the holder lost its index and has yet to hear from a
	// device, so that it may have blocks that it has not listed.
	Unsure bool `cbor:"3,keyasint,omitempty"`
	// Delayed means that a reader might have to wait: some of the shelf's blocks are only
	// on a sleeping device, or the holder's uploads are held back.
	Delayed bool `cbor:"4,keyasint,omitempty"`
}

// Item is the present state of one block.
type Item struct {
	Archive block.ArchiveID `cbor:"1,keyasint"`
	Held    bool            `cbor:"2,keyasint,omitempty"`
	Settled bool            `cbor:"3,keyasint,omitempty"`
	Trashed bool            `cbor:"4,keyasint,omitempty"`
	// Label is given to the owner, who rebuilds a lost catalogue from it.
	Label *block.SealedLabel `cbor:"5,keyasint,omitempty"`
}

// Verdict is an owner's answer to a holder that asks whether a block is still needed.
type Verdict uint8

// The verdicts.
const (
	// Unsure: the owner cannot say yet.
	Unsure Verdict = iota
	// Coming: the owner will send the block itself.
	Coming
	// Needed: the archive is live, and the slot's holder lacks this block.
	Needed
	// Surplus: the archive is deleted, or the slot's holder has this block.
	Surplus
)
