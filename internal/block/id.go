// Package block is the format of a coded block: its name, the signed
// descriptor that it carries, and the Merkle tree that proves its content.
package block

import (
	"bytes"
	"cmp"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"iter"
	"math/bits"
	"slices"
	"strings"

	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/model"
)

// GroupID names a group: its owner's number in the circle, then its own among
// that owner's groups.
type GroupID uint64

// GroupOf composes a GroupID.
func GroupOf(owner model.HomeID, serial model.GroupID) GroupID {
	return GroupID(owner)<<32 | GroupID(serial)
}

// Owner returns the home whose archives the group holds.
func (g GroupID) Owner() model.HomeID { return model.HomeID(g >> 32) }

// Serial returns the group's number among its owner's.
func (g GroupID) Serial() model.GroupID { return model.GroupID(g) }

func (g GroupID) String() string { return fmt.Sprintf("%016x", uint64(g)) }

// ArchiveID is what the circle calls an archive.
type ArchiveID [16]byte

// IDOf derives an archive's id with the home's key, so that it says nothing to
// holders, yet a gateway that lost its catalogue arrives at the same one.
func IDOf(key identity.SealKey, vault archive.Vault, name archive.Name) ArchiveID {
	key = key.Subkey("archive id 1")
	mac := hmac.New(sha256.New, key[:])
	mac.Write(slices.Concat([]byte{byte(name.Kind)}, name.Hash[:], []byte(vault)))
	return ArchiveID(mac.Sum(nil))
}

func (a ArchiveID) String() string { return hex.EncodeToString(a[:]) }

// Shelf is one slot of one group: the blocks that one holder keeps for it.
type Shelf struct {
	Group GroupID `cbor:"1,keyasint"`
	Slot  uint8   `cbor:"2,keyasint"`
}

// Append appends the shelf's binary form, which sorts by group and slot.
func (s Shelf) Append(to []byte) []byte {
	return append(binary.BigEndian.AppendUint64(to, uint64(s.Group)), s.Slot)
}

func (s Shelf) String() string { return fmt.Sprintf("%s-%02x", s.Group, s.Slot) }

// ID names a block.
type ID struct {
	Shelf   Shelf
	Archive ArchiveID
}

// IDSize is the length of an ID in binary.
const IDSize = 8 + 1 + len(ArchiveID{})

// MarshalBinary returns a form that sorts as String does.
func (id ID) MarshalBinary() ([]byte, error) { return id.Append(nil), nil }

// Append appends the binary form.
func (id ID) Append(to []byte) []byte { return append(id.Shelf.Append(to), id.Archive[:]...) }

// UnmarshalBinary reverses MarshalBinary.
func (id *ID) UnmarshalBinary(raw []byte) error {
	if len(raw) != IDSize {
		return fmt.Errorf("a block id has %d bytes, not %d", IDSize, len(raw))
	}
	*id = ID{Shelf{GroupID(binary.BigEndian.Uint64(raw)), raw[8]}, ArchiveID(raw[9:])}
	return nil
}

// String returns the name of the block in routes and on disks.
func (id ID) String() string { return id.Shelf.String() + "-" + id.Archive.String() }

// ParseID reverses ID.String.
func ParseID(text string) (id ID, err error) {
	raw := make([]byte, IDSize)
	err = identity.DecodeHex(raw, strings.ReplaceAll(text, "-", ""))
	if err == nil {
		err = id.UnmarshalBinary(raw)
	}
	if err != nil || id.String() != text {
		return ID{}, fmt.Errorf("%q is not the name of a block", text)
	}
	return id, nil
}

// Digest sums up a set of blocks, so that two parties can tell in a few bytes
// whether they list the same ones. It guards against accidents, not lies.
type Digest [IDSize]byte

// Toggle adds a block to the set, or takes it out again.
func (d *Digest) Toggle(id ID) {
	for i, b := range id.Append(nil) {
		d[i] ^= b
	}
}

// Slots is a set of a group's slots.
type Slots uint64

// FirstSlots returns the slots 0 to n-1.
func FirstSlots(n int) Slots { return 1<<n - 1 }

// Has reports whether slot is in the set.
func (s Slots) Has(slot uint8) bool { return s>>slot&1 == 1 }

// With returns the set with slot put in or taken out.
func (s Slots) With(slot uint8, in bool) Slots {
	if in {
		return s | 1<<slot
	}
	return s &^ (1 << slot)
}

// Count returns the size of the set.
func (s Slots) Count() int { return bits.OnesCount64(uint64(s)) }

// All yields the slots in rising order.
func (s Slots) All() iter.Seq[uint8] {
	return func(yield func(uint8) bool) {
		for rest := uint64(s); rest != 0; rest &= rest - 1 {
			if !yield(uint8(bits.TrailingZeros64(rest))) {
				return
			}
		}
	}
}

// Compare orders blocks as their names do.
func (id ID) Compare(other ID) int {
	return cmp.Or(cmp.Compare(id.Shelf.Group, other.Shelf.Group), cmp.Compare(id.Shelf.Slot, other.Shelf.Slot), bytes.Compare(id.Archive[:], other.Archive[:]))
}
