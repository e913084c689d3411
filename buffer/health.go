package buffer

import (
	"errors"
	"os"

	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/fault"
	"github.com/porch-backup/porch/internal/oserr"
)

// This file tells the loss of one file from the failure of the whole disk. A dead disk
// can stay mounted, with its names in the kernel's cache, and shows only when it is used.

// probe writes and syncs a new file.
func (b *Buffer) probe() error {
	f, err := os.CreateTemp(b.path(tempDir), "")
	if err != nil {
		return err
	}
	return errors.Join(fault.Sync(f), f.Close(), os.Remove(f.Name()))
}

// isLoss reports whether err means that one file is lost. A disk that has gone gives
// the same errors, so it is believed only if a new file can still be written and synced.
func (b *Buffer) isLoss(err error) bool {
	return block.IsLoss(err) && b.noteWrite(b.probe()) == nil
}

// noteWrite returns the result of a write, after noting whether it casts doubt on the disk.
func (b *Buffer) noteWrite(err error) error {
	if oserr.Damaged(err) {
		b.diskInDoubt.Store(true)
	}
	return err
}

// RetryDisk tries the disk again if it has given an I/O error, and returns such an error
// if it still does. Otherwise it does not touch the disk, which may sleep.
func (b *Buffer) RetryDisk() error {
	if !b.diskInDoubt.Swap(false) {
		return nil
	}
	if err := b.noteWrite(b.probe()); oserr.Damaged(err) {
		return err
	}
	return nil
}
