package buffer

import (
	"encoding/binary"

	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/identity"
)

// DeviceID is a holding device in few bytes. 0 is none.
type DeviceID uint64

// DeviceOf shortens a device's key.
func DeviceOf(key identity.Key) DeviceID { return DeviceID(binary.BigEndian.Uint64(key[:]) | 1) }

// Block is the record of a block that this home holds for another, or should.
type Block struct {
	ID block.ID `cbor:"1,keyasint"`
	// Label and Size are those of the block's file, if it was ever here.
	Label  *block.SealedLabel `cbor:"2,keyasint,omitempty"`
	Size   int64              `cbor:"3,keyasint,omitempty"`
	Use    Use                `cbor:"4,keyasint,omitempty"`
	Device DeviceID           `cbor:"5,keyasint,omitempty"`
	Life   Life               `cbor:"6,keyasint,omitempty"`
	// Seq numbers the last change that other homes care about.
	Seq uint64 `cbor:"7,keyasint"`
	// Since is when it was trashed, or else found missing.
	Since Time `cbor:"8,keyasint,omitempty"`
	// Asked is when a home first asked for it while it was on a device, or 0.
	Asked Time `cbor:"9,keyasint,omitempty"`
	// Queried is when it last arrived, was read or was counted by a rescue.
	Queried Time `cbor:"10,keyasint,omitempty"`
	// Rescued blocks stay on the gateway's disk, even if a device has them.
	Rescued bool `cbor:"11,keyasint,omitempty"`
	// Seen is, for a missing block, the slots that say they have theirs, and
	// Spare how many those are beyond k.
	Seen  block.Slots `cbor:"12,keyasint,omitempty"`
	Spare int         `cbor:"13,keyasint,omitempty"`
	// Lost marks a missing block that this home once had.
	Lost bool `cbor:"14,keyasint,omitempty"`
	// Owner is the start of the key of the home that signed it.
	Owner uint64 `cbor:"15,keyasint,omitempty"`
}

// Local reports whether the block's file is on the gateway.
func (k *Block) Local() bool { return k.Use != Absent }

// Held reports whether the home has the block, on its gateway or on a device.
func (k *Block) Held() bool { return k.Life != Purged && (k.Local() || k.Device != 0) }

// Settled reports whether the block is where it will stay.
func (k *Block) Settled() bool { return k.Held() && (k.Device != 0 || k.Use == Kept) }

// Missing reports whether the home should have the block, but has not.
func (k *Block) Missing() bool { return k.Life == Live && !k.Held() && (k.Lost || k.Seen != 0) }

// exists reports whether the record is worth keeping. That of a lost block stays even
// in the trash, so that its owner hears of the loss.
func (k *Block) exists() bool {
	hasCopy := k.Local() || k.Device != 0
	expected := k.Lost || k.Seen != 0
	return hasCopy || (expected && k.Life != Purged)
}

// news is the part of a record that other homes follow.
type news struct{ exists, held, settled, trashed bool }

func (k *Block) news() news {
	neverHeld := !k.Held() && !k.Lost
	if k.Life == Purged || neverHeld {
		return news{}
	}
	return news{true, k.Held(), k.Settled(), k.Life == Trashed}
}

// normalize derives the fields that depend on others, after any change.
func (k *Block) normalize(before Block, now Time) {
	k.Rescued = k.Rescued && k.Held() && k.Life == Live
	k.Use = k.nextUse()
	if k.Held() {
		k.stopMissing()
		k.Spare = 0
	} else if before.Held() {
		k.Lost = true
	}
	if k.Missing() && !before.Missing() {
		k.Since = now
	}
	if k.Device == 0 || k.Life == Purged {
		k.Asked = 0
	}
}

// nextUse decides the pool of the block's file, and so whether it may be evicted.
func (k *Block) nextUse() Use {
	onlyCopy := k.Device == 0
	switch {
	case k.Life == Purged, !k.Local():
		return Absent
	case onlyCopy && k.Use == Incoming:
		return Incoming
	case onlyCopy, k.Rescued:
		return Kept
	case k.Use == Kept:
		return Absent // it was never counted in the buffer, so it cannot become cache
	case k.Asked != 0:
		return Serving
	}
	return Cached
}

func (k *Block) listEntries() (in []listEntry) {
	add := func(is bool, list List, order uint64) {
		if is {
			in = append(in, listEntry{list, order})
		}
	}
	add(k.Local() && k.Device == 0, MovableBlocks, uint64(k.Use))
	add(k.Asked != 0, AskedBlocks, uint64(k.Asked))
	add(k.Missing(), MissingBlocks, repairOrder(k.Spare))
	add(k.Life == Trashed && k.exists(), TrashedBlocks, uint64(k.Since))
	add(k.Life == Purged && k.Device != 0, DroppedBlocks, 0)
	add(k.Rescued, PinnedBlocks, 0)
	return in
}

// repairOrder puts the fewest spare blocks first, and last what cannot be
// rebuilt yet.
func repairOrder(spare int) uint64 {
	if spare < 0 {
		return 1 << 8
	}
	return uint64(spare)
}
