package buffer

import (
	"errors"
	"io/fs"
	"path/filepath"

	"github.com/porch-backup/porch/internal/atomicfile"
	"github.com/porch-backup/porch/internal/kv"
)

// record is an Archive or a Block.
type record interface {
	// file returns the name of its file in the cache, its pool, and its size on disk.
	file() (cacheKey, Use, int64)
}

type edit[R record] struct{ before, after R }

// commitLocked runs store in one transaction, and brings the totals up to date with
// the edits that it made. A file that an edit brings is paid for from room.
func commitLocked[R record](b *Buffer, room *Room, count func(R, int), store func(kv.Txn) ([]edit[R], error)) error {
	var edits []edit[R]
	err := b.index.Update(func(txn kv.Txn) (err error) {
		edits, err = store(txn)
		if err != nil || len(edits) == 0 {
			return err
		}
		return b.saveMetaLocked(txn)
	})
	if err != nil || len(edits) == 0 {
		return b.noteWrite(err)
	}
	b.mu.Lock()
	for _, e := range edits {
		count(e.before, -1)
		count(e.after, +1)
		_, was, _ := e.before.file()
		key, use, size := e.after.file()
		if was == Cached && use != Cached {
			delete(b.totals.cache, key)
		}
		room.spendLocked(size)
	}
	b.mu.Unlock()
	b.changed.Fire()
	return nil
}

// isGone reports whether the removal of a file counts as done. A file whose inode is
// damaged can be neither read nor removed, and must not block later evictions and purges.
func (b *Buffer) isGone(err error) bool {
	return err == nil || errors.Is(err, fs.ErrNotExist) || b.isLoss(err)
}

// syncRemoval comes before a record is purged. A file that a power cut brought
// back after that would be taken for a live one.
func syncRemoval(path string) error {
	if err := atomicfile.SyncDir(filepath.Dir(path)); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

func (a Archive) file() (cacheKey, Use, int64) { return archiveKey(a.ID), a.Use, a.fileSize() }
func (k Block) file() (cacheKey, Use, int64) {
	return cacheKey{cachedBlock, k.ID}, k.Use, onDisk(k.Size)
}
