// Package depot is the protocol between gateways and the depot behind their
// coordinators. The depot keeps blocks just as holders do: ciphertext that anyone
// can check by its descriptor, and that is deleted only at its owner's request, after
// its time in the trash.
package depot

import (
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/wire"
)

// Prefix begins the path of every call. Blocks are put and got as between
// gateways, at peer.BlockRoute.
const Prefix = "/depot/v1/"

// The calls.
const (
	// CallHas asks whether a block is there, live or in the trash. It refuses as
	// putting the block would.
	CallHas wire.Call[block.ID, bool] = Prefix + "has"

	// Only an owner makes these, about its own blocks.

	// CallList returns a page of what the depot keeps; an empty one is the end.
	CallList wire.Call[Cursor, []Entry] = Prefix + "list"
	// CallHeader returns a block's header, from which a lost catalogue is rebuilt.
	CallHeader wire.Call[block.ID, []byte] = Prefix + "header"
	// CallMark puts blocks into the trash, or takes them out.
	CallMark wire.Call[Mark, wire.None] = Prefix + "mark"
	// CallCheck has the depot read a block, and drop it if it is damaged.
	CallCheck wire.Call[block.ID, bool] = Prefix + "check"
)

// PageSize bounds the entries of a list, and the blocks of a mark.
const PageSize = 256

// Cursor names an archive in a group. The zero Cursor comes before all others.
type Cursor struct {
	Group   block.GroupID   `cbor:"1,keyasint,omitempty"`
	Archive block.ArchiveID `cbor:"2,keyasint"`
}

// Block names one of the archive's blocks.
func (c Cursor) Block(slot uint8) block.ID {
	return block.ID{Shelf: block.Shelf{Group: c.Group, Slot: slot}, Archive: c.Archive}
}

// Entry is what the depot keeps of one archive in one group.
type Entry struct {
	At   Cursor      `cbor:"1,keyasint"`
	Kept block.Slots `cbor:"2,keyasint"`
	// Trashed are those of Kept that are in the trash, and will be deleted.
	Trashed block.Slots `cbor:"3,keyasint,omitempty"`
}

// Mark is an owner's request to put blocks into the trash, or to take them out.
// Trashing one again does not restart its time.
type Mark struct {
	Blocks []block.ID `cbor:"1,keyasint"`
	Trash  bool       `cbor:"2,keyasint,omitempty"`
}
