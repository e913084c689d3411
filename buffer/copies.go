package buffer

import (
	"errors"
	"io/fs"
	"os"

	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/identity"
)

// A copy is an archive of another home's album, which this home has read. Copies are
// plain files in the cache, with no record. The caller names them, and checks their content.

const copiesDir = "copies"

func copyKey(id block.ArchiveID) cacheKey { return cacheKey{cachedCopy, block.ID{Archive: id}} }

// AddCopy moves a file on the buffer's disk into the cache, in room that was reserved for it.
func (b *Buffer) AddCopy(room *Room, id block.ArchiveID, from string) error {
	info, err := os.Stat(from)
	if err != nil {
		return err
	}
	b.write.Lock()
	defer b.write.Unlock()
	if err := os.MkdirAll(b.path(copiesDir), 0o700); err != nil {
		return err
	}
	if err := os.Rename(from, b.path(copiesDir, id.String())); err != nil {
		return err
	}
	b.countCopy(room, id, info.Size())
	return nil
}

// countCopy records the size of a copy, which is 0 for one that has gone.
func (b *Buffer) countCopy(room *Room, id block.ArchiveID, size int64) {
	size = onDisk(size)
	b.mu.Lock()
	room.spendLocked(size)
	b.space.used[Cached] += size - b.totals.cache[copyKey(id)].size
	delete(b.totals.cache, copyKey(id))
	if size > 0 {
		b.totals.cache[copyKey(id)] = cacheEntry{size: size, touched: b.Now()}
	}
	b.mu.Unlock()
	b.changed.Fire()
}

// HasCopy reads no disk.
func (b *Buffer) HasCopy(id block.ArchiveID) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	_, ok := b.totals.cache[copyKey(id)]
	return ok
}

// OpenCopy opens a copy, which counts towards keeping it. It stays readable if it is evicted.
func (b *Buffer) OpenCopy(id block.ArchiveID) (*os.File, error) {
	b.noteRead(copyKey(id))
	return os.Open(b.path(copiesDir, id.String()))
}

// RemoveCopy takes a copy out of the cache, if it is there. It moves the file to a path on
// the buffer's disk, or deletes it if that is empty.
func (b *Buffer) RemoveCopy(id block.ArchiveID, to string) (err error) {
	b.write.Lock()
	defer b.write.Unlock()
	path := b.path(copiesDir, id.String())
	if to == "" {
		err = os.Remove(path)
	} else {
		err = os.Rename(path, to)
	}
	if err != nil && !b.isGone(err) {
		return err
	}
	b.countCopy(nil, id, 0)
	return nil
}

func (b *Buffer) loadCopies() error {
	entries, err := os.ReadDir(b.path(copiesDir))
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	for _, entry := range entries {
		var id block.ArchiveID
		if identity.DecodeHex(id[:], entry.Name()) != nil {
			continue
		}
		info, bad := entry.Info()
		if bad == nil && info.Size() > 0 && b.cacheHasRoom(info.Size()) {
			b.countCopy(nil, id, info.Size())
		} else {
			_ = os.Remove(b.path(copiesDir, entry.Name())) // or else at the next start
		}
	}
	return err
}
