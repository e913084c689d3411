// Package index answers where a vault keeps each blob and
// whether that copy can be relied on.
package index

import (
	"sync"

	"github.com/porch-backup/porch/companion/pack"
	"github.com/porch-backup/porch/internal/archive"
)

// Health is how far a pack can be relied on. Higher is better.
type Health uint8

// The degrees of health.
const (
	// Lost packs are not listed, or cannot be gathered.
	Lost Health = iota
	// Retired packs can be read, but are damaged or about to be deleted.
	Retired
	// Sound packs are those that a new snapshot may rely on.
	Sound
)

// Pack is what the gateway and the index know of one pack.
type Pack struct {
	archive.Info
	Listed  bool
	Retired bool
	Known   bool // its table is in the index
}

// Health judges the pack.
func (p Pack) Health() Health {
	switch {
	case !p.Listed || p.Stage == archive.Unreachable:
		return Lost
	case p.Retired:
		return Retired
	}
	return Sound
}

type frame struct {
	pack uint32
	pack.Span
}

type patch struct {
	pack    uint32
	encoded []byte
}

// Index is safe for concurrent use. The zero value is empty.
type Index struct {
	mu      sync.RWMutex
	blobs   table
	frames  []frame
	patches []patch
	packs   []Pack
	numbers map[archive.Name]uint32
	damaged map[uint32]bool // copies, by number
}

// Spill makes an empty index keep most of itself in a file. If that file fails,
// blobs look as if they were not stored. That costs a backup only bytes, but a
// prune would delete them.
func (x *Index) Spill(to Scratch) { x.blobs.scratch = to }

func (x *Index) numberLocked(name archive.Name) uint32 {
	n, ok := x.numbers[name]
	if !ok {
		if x.numbers == nil {
			x.numbers = map[archive.Name]uint32{}
		}
		n = uint32(len(x.packs))
		x.numbers[name] = n
		x.packs = append(x.packs, Pack{Info: archive.Info{Name: name}})
	}
	return n
}

// SetListing replaces what the index knows of the gateway's packs.
func (x *Index) SetListing(listing []archive.Info) {
	x.mu.Lock()
	defer x.mu.Unlock()
	for i := range x.packs {
		x.packs[i].Listed = false
	}
	for _, info := range listing {
		if info.Name.Kind == archive.Data || info.Name.Kind == archive.Trees {
			x.listLocked(info)
		}
	}
}

// List records one more pack that the gateway has.
func (x *Index) List(info archive.Info) {
	x.mu.Lock()
	defer x.mu.Unlock()
	x.listLocked(info)
}

func (x *Index) listLocked(info archive.Info) {
	n := x.numberLocked(info.Name)
	x.packs[n].Info = info
	x.packs[n].Listed = true
}

// Add takes in a record. Repeating one changes nothing, and their order does
// not matter, so an index that returns from the trash is harmless.
func (x *Index) Add(r pack.Record) error {
	x.mu.Lock()
	defer x.mu.Unlock()
	n := x.numberLocked(r.Pack)
	p := &x.packs[n]
	p.Retired = p.Retired || r.Retired
	if r.Retired || p.Known {
		return nil
	}
	t, err := pack.ParseTable(r.Table)
	if err != nil {
		return err
	}
	p.Known = true
	for _, f := range t.Frames {
		var offset uint32
		for _, b := range f.Blobs {
			x.blobs.add(entry{b.ID, uint32(len(x.frames)), offset, b.Size})
			offset += b.Size
		}
		x.frames = append(x.frames, frame{n, f.Span})
	}
	for _, p := range t.Patches {
		x.blobs.add(entry{id: p.ID, location: patchBit | uint32(len(x.patches)), size: p.Size()})
		x.patches = append(x.patches, patch{n, p.Append(nil)})
	}
	return nil
}

// Packs returns every pack that is listed or indexed. A Copy names its pack by
// a position in this list.
func (x *Index) Packs() []Pack {
	x.mu.RLock()
	defer x.mu.RUnlock()
	return append([]Pack(nil), x.packs...)
}

// Pack returns one item of Packs.
func (x *Index) Pack(number uint32) Pack {
	x.mu.RLock()
	defer x.mu.RUnlock()
	return x.packs[number]
}

// Len returns the number of copies.
func (x *Index) Len() uint32 {
	x.mu.RLock()
	defer x.mu.RUnlock()
	return x.blobs.count
}
