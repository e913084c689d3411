package buffer

import (
	"time"

	"github.com/porch-backup/porch/internal/block"
)

// This file has the changes to the records of held blocks. Each is durable when it
// returns, and fires Changed. A change that other homes follow (a block is held,
// lost, settled or trashed) also raises its shelf's Seq, on which holder.Holder.Run
// nudges the owner.

// HoldLive makes a verified part a held block, in the pool of room, and returns once that
// is durable. It is for a block that its owner sent or a repair rebuilt. It wakes
// offload.Offloader.Poll, which finds the block in MovableBlocks.
func (p *Part) HoldLive(room *Room) error {
	return p.hold(room, func(k *Block) {
		if k.Life == Purged {
			k.Device = 0 // that copy is about to be deleted
		}
		k.Life = Live
	})
}

// HoldReturned is HoldLive for a block that came back from a device. leaves is that
// device if it gives up its own copy, or else 0. It wakes the request that waits
// for the block in the holder.
func (p *Part) HoldReturned(room *Room, leaves DeviceID) error {
	return p.hold(room, func(k *Block) {
		if k.Device == leaves {
			k.Device = 0
		}
	})
}

// ReviveBlock takes a block out of the trash, and reports whether it is held.
// It wakes only the nudge to the owner.
func (b *Buffer) ReviveBlock(id block.ID) (held bool, err error) {
	err = b.updateBlocks(func(k *Block) {
		held = k.Held()
		if held {
			k.Life = Live
		}
	}, id)
	return held, err
}

// TrashBlocks moves blocks to the trash on their owner's word, and returns those that
// are not held, which no longer count as missing. A block that is in the trash keeps
// its time. Nothing wakes but the nudge; upkeep.Sweeper purges them in time.
func (b *Buffer) TrashBlocks(ids ...block.ID) (absent []block.ArchiveID, err error) {
	err = b.updateBlocks(func(k *Block) {
		switch {
		case !k.Held():
			absent = append(absent, k.ID.Archive)
			k.noteAbsent(ForgetAbsent)
		case k.Life == Live:
			k.Life = Trashed
			k.Since = b.Now()
		}
	}, ids...)
	return absent, err
}

// IfAbsent says what becomes of a block that its owner wants kept, but that is not held.
type IfAbsent uint8

const (
	// ForgetAbsent drops its record, as the slot is no longer this home's.
	ForgetAbsent IfAbsent = iota
	// RepairKnown has it rebuilt only if it is on record as missing already.
	RepairKnown
	// RepairAbsent has it rebuilt.
	RepairAbsent
)

// UntrashBlocks takes blocks out of the trash on their owner's word, and returns those
// that are not held. It wakes repair.Repairer.Mend for any that join MissingBlocks.
func (b *Buffer) UntrashBlocks(ifAbsent IfAbsent, ids ...block.ID) (absent []block.ArchiveID, err error) {
	err = b.updateBlocks(func(k *Block) {
		if k.Held() {
			k.Life = Live
			return
		}
		absent = append(absent, k.ID.Archive)
		k.noteAbsent(ifAbsent)
	}, ids...)
	return absent, err
}

func (k *Block) noteAbsent(ifAbsent IfAbsent) {
	if k.Life == Purged {
		return
	}
	k.Life = Live
	switch ifAbsent {
	case ForgetAbsent:
		k.stopMissing()
	case RepairAbsent:
		k.Lost = true
	case RepairKnown:
	}
}

// stopMissing clears both reasons for which a block that is not held stays on record.
func (k *Block) stopMissing() {
	k.Seen = 0
	k.Lost = false
}

// ReleaseBlocks lets go of blocks that this home no longer needs: held ones go to
// the trash, and missing ones are forgotten. It wakes only the nudge to the owner.
func (b *Buffer) ReleaseBlocks(ids ...block.ID) error {
	now := b.Now()
	return b.updateBlocks(func(k *Block) { k.release(now) }, ids...)
}

// ReleaseShelf is ReleaseBlocks for a whole shelf.
func (b *Buffer) ReleaseShelf(shelf block.Shelf) error {
	now := b.Now()
	onShelf := func(visit func(Block) error) error { return b.EachOnShelf(shelf, visit) }
	return b.changeEachBlock(onShelf, func(k *Block) { k.release(now) })
}

func (k *Block) release(now Time) {
	if !k.Held() {
		k.stopMissing()
	} else if k.Life == Live {
		k.Life = Trashed
		k.Since = now
	}
}

// PurgeBlocks deletes for good the blocks that have been in the trash for age or
// longer. It wakes callers that wait in Reserve, and offload.Offloader.Poll, which
// has devices delete those in DroppedBlocks.
func (b *Buffer) PurgeBlocks(age time.Duration) error {
	cutoff := b.Now() - Time(age)
	isOld := func(k Block) bool { return k.Since <= cutoff }
	return b.changeEachBlock(headOf(b.EachBlockIn, TrashedBlocks, isOld), func(k *Block) {
		if k.Life == Trashed && isOld(*k) {
			k.Life = Purged
		}
	})
}

// AskBack asks for a block that is on a device. It wakes offload.Offloader.Poll,
// which tells the device to return what is in AskedBlocks.
func (b *Buffer) AskBack(id block.ID) error {
	return b.updateBlocks(func(k *Block) { k.Asked = b.Now() }, id)
}

// CancelAsks undoes AskBack. Blocks that have come back turn from Serving into cache,
// which wakes callers that wait in Reserve, and offload.Offloader.Poll.
func (b *Buffer) CancelAsks(ids ...block.ID) error {
	return b.updateBlocks(func(k *Block) { k.Asked = 0 }, ids...)
}

// ExpireAsks is CancelAsks for the blocks that were asked for age ago or earlier.
func (b *Buffer) ExpireAsks(age time.Duration) error {
	cutoff := b.Now() - Time(age)
	isOld := func(k Block) bool { return k.Asked <= cutoff }
	return b.changeEachBlock(headOf(b.EachBlockIn, AskedBlocks, isOld), func(k *Block) { k.Asked = 0 })
}

// NoteServed is CancelAsks for a block that another home has read, which also puts
// it last in line for a rescue's count.
func (b *Buffer) NoteServed(id block.ID) error {
	return b.updateBlocks(func(k *Block) {
		if k.Held() {
			k.Asked = 0
			k.Queried = b.Now()
		}
	}, id)
}

// NoteSeen records whether the holder of another slot has its block of the same
// archives, in a code that needs so many blocks. A block that others have and this home
// lacks joins MissingBlocks, which wakes repair.Repairer.Mend.
func (b *Buffer) NoteSeen(slot uint8, needed int, has map[block.ArchiveID]bool, ids ...block.ID) error {
	return b.updateBlocks(func(k *Block) {
		if k.Held() || k.Life == Purged {
			return
		}
		k.Seen = k.Seen.With(slot, has[k.ID.Archive])
		k.Spare = k.Seen.Count() - needed
		if k.Lost {
			k.Spare = max(k.Spare, 0) // what was seen before the loss is not on record
		}
	}, ids...)
}

// ForgetMissing takes blocks that their owner does not need off MissingBlocks.
// It wakes only the nudge to the owner.
func (b *Buffer) ForgetMissing(ids ...block.ID) error {
	return b.updateBlocks(func(k *Block) {
		if k.Missing() {
			k.stopMissing()
		}
	}, ids...)
}

// RescueBlocks acts on another home's word that archives are close to k blocks. mayPin
// is asked, under the buffer's lock, before each held block is newly pinned. Pinned blocks
// wake offload.Offloader.Poll, and missing ones repair.Repairer.Mend.
func (b *Buffer) RescueBlocks(mayPin func() bool, ids ...block.ID) error {
	return b.updateBlocks(func(k *Block) {
		newPin := k.Held() && !k.Rescued
		if !newPin || mayPin() {
			k.rescue()
		}
	}, ids...)
}

// NoteCounted records this home's own count of archives: the blocks of endangered
// ones are rescued, and the others unpinned. It wakes the same loops as RescueBlocks.
func (b *Buffer) NoteCounted(endangered map[block.ArchiveID]bool, ids ...block.ID) error {
	now := b.Now()
	return b.updateBlocks(func(k *Block) {
		k.Queried = now
		k.Rescued = false
		if endangered[k.ID.Archive] {
			k.rescue()
		}
	}, ids...)
}

// rescue pins a block to the gateway's disk or, if it is missing, puts it at the
// head of the repairs.
func (k *Block) rescue() {
	if k.Held() {
		k.Rescued = true
	} else if k.Missing() {
		k.Spare = min(k.Spare, 0)
	}
}

// NoteOnDevice records that a device has stored a block, unless the header does not
// fit the record. It returns the device that had it before, or 0. The gateway's file
// becomes cache or goes, which wakes callers that wait in Reserve.
func (b *Buffer) NoteOnDevice(device DeviceID, h block.Header) (earlier DeviceID, fits bool, err error) {
	err = b.updateBlocks(func(k *Block) {
		fits = k.Fits(h)
		if fits {
			k.Describe(h)
			earlier = k.Device
			k.Device = device
		}
	}, h.ID())
	return earlier, fits, err
}

// NoteOffDevice records that a device no longer has blocks. Those that the gateway
// lacks too join MissingBlocks, which wakes repair.Repairer.Mend.
func (b *Buffer) NoteOffDevice(device DeviceID, ids ...block.ID) error {
	return b.updateBlocks(func(k *Block) {
		if k.Device == device {
			k.Device = 0
		}
	}, ids...)
}

// NoteDevicesGone is NoteOffDevice for all the blocks of some devices.
func (b *Buffer) NoteDevicesGone(gone map[DeviceID]bool) error {
	all := func(visit func(Block) error) error { return b.EachBlock(block.ID{}, visit) }
	return b.changeEachBlock(all, func(k *Block) {
		if gone[k.Device] {
			k.Device = 0
		}
	})
}

// KeepIncoming settles on the gateway's disk the blocks that wait for a device. They
// stop counting against the buffer, which wakes callers that wait in Reserve.
func (b *Buffer) KeepIncoming() error {
	isIncoming := func(k Block) bool { return k.Use == Incoming }
	return b.changeEachBlock(headOf(b.EachBlockIn, MovableBlocks, isIncoming), func(k *Block) {
		if isIncoming(*k) {
			k.Use = Kept
		}
	})
}
