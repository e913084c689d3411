// Package delta stores a chunk as its differences from chunks that the vault
// already has: from the file's previous version (delta compression), or from a
// near-duplicate anywhere (similar compression). It works from fingerprints
// alone, and never reads the old bytes.
//
// It starts no goroutines, but a backup calls it from many. File.mu and Cache.mu
// are never held together, or during a call to the vault.
package delta

import (
	"slices"
	"sync"

	"github.com/porch-backup/porch/companion/chunk"
	"github.com/porch-backup/porch/companion/pack"
	"github.com/porch-backup/porch/companion/vault"
	"github.com/porch-backup/porch/internal/archive"
)

// maxSources bounds the blobs, and so the archives, that one chunk depends on.
const maxSources = 32

// Encoder stores the chunks of one backup.
type Encoder struct {
	Vault  *vault.Vault
	Writer *vault.Writer
	Cache  *Cache
}

// File stores the chunks of one file, and sees to it that restoring the file
// reads at most about twice its size. It is safe for concurrent use.
type File struct {
	Encoder
	whole    bool
	previous []pack.Blob
	ends     []int64 // of the previous chunks

	mu         sync.Mutex
	needs      map[uint64]bool // the blobs that a restore reads, by shortID
	readBudget int64           // the bytes that it may still read beyond the file's own
}

// File starts on a file, given the chunks of its previous version. With whole,
// it uses no patches.
func (e Encoder) File(size int64, previous []pack.Blob, whole bool) *File {
	f := &File{Encoder: e, whole: whole, previous: previous, needs: map[uint64]bool{}, readBudget: size}
	var end int64
	for _, b := range previous {
		end += int64(b.Size)
		f.ends = append(f.ends, end)
	}
	return f
}

// Store saves the chunk at an offset of the file. It may overwrite content.
func (f *File) Store(offset int64, content []byte, pieces []chunk.Piece) (pack.Blob, error) {
	k := sketch{f.Vault.Name(archive.Data, content), pieces}
	defer f.Cache.remember(k)
	existing, stored := f.Writer.Find(k.Blob)
	switch {
	case f.whole:
	case existing != nil && stored && f.reserveReads(k.Size, existing.Sources, 0):
		return k.Blob, nil
	case !stored:
		if m := f.match(k, offset); m != nil && f.reserveReads(k.Size, m.sources(), m.literalSize) {
			return k.Blob, f.savePatch(k, m, content)
		}
	}
	f.reserveReads(k.Size, []pack.Blob{k.Blob}, 0)
	return k.Blob, f.Writer.Save(archive.Data, k.Blob, content)
}

// reserveReads charges the file for a chunk that is read from sources and from
// literal more bytes, unless that would break the bound.
func (f *File) reserveReads(size uint32, sources []pack.Blob, literal uint32) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	readBudget := f.readBudget + int64(size) - int64(literal)
	for _, source := range sources {
		if !f.needs[shortID(source.ID)] {
			readBudget -= int64(source.Size)
		}
	}
	if readBudget < 0 || len(sources) >= maxSources {
		return false
	}
	f.readBudget = readBudget
	for _, source := range sources {
		f.needs[shortID(source.ID)] = true
	}
	return true
}

// match finds the pieces of k in the vault, if enough of them are there.
func (f *File) match(k sketch, offset int64) *match {
	first, _ := slices.BinarySearch(f.ends, offset+1)
	last, _ := slices.BinarySearch(f.ends, offset+int64(k.Size))
	bases, versions := f.Cache.bases(k, f.previous[first:min(last+1, len(f.previous))])
	if len(bases) == 0 {
		return nil
	}
	if versions == 0 && !k.similar(bases) {
		return nil
	}
	m := newMatch(k)
	for _, base := range bases {
		if layout, ok := f.Writer.Find(base.Blob); ok {
			m.use(base, layout)
		}
	}
	if m.literalSize > k.Size/4*3 {
		return nil
	}
	return m
}

func (f *File) savePatch(k sketch, m *match, content []byte) error {
	literal := m.gatherLiteral(content)
	var blob pack.Blob
	if len(literal) > 0 {
		blob = f.Vault.Name(archive.Data, literal)
		if err := f.Writer.Save(archive.Data, blob, literal); err != nil {
			return err
		}
	}
	return f.Writer.SavePatch(m.patch(k.ID, blob))
}
