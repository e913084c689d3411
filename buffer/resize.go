package buffer

import (
	"context"
	"os"
	"path/filepath"
)

// Resize changes the bound, but never to less than what cannot be evicted and
// the reserves beside that.
func (b *Buffer) Resize(ctx context.Context, size int64) error {
	b.mu.Lock()
	s := &b.space
	unevictable := s.total() - s.used[Cached]
	withFloors := unevictable * 8 / 5 // the floors take three eighths of a buffer
	resized := newSpace(max(size, MinSize, min(s.size, withFloors)))
	s.size, s.floor = resized.size, resized.floor
	over := s.total() > s.size
	b.mu.Unlock()
	b.changed.Fire()
	if !over {
		return nil
	}
	_, err := b.Reserve(ctx, Need{Use: Gathering}) // asks for nothing, which trims the cache
	return err
}

// DropIndex makes the next Open of a folder go by its files alone.
func DropIndex(dir string) error { return os.RemoveAll(filepath.Join(dir, indexDir)) }
