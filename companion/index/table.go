package index

import (
	"encoding/binary"
	"iter"

	"github.com/porch-backup/porch/companion/pack"
)

// entry is one stored copy of a blob. It has no pointers and takes 44 bytes.
type entry struct {
	id     pack.ID
	place  uint32 // a frame's number, or patchBit and a patch's number
	offset uint32 // within the frame
	size   uint32
}

const (
	patchBit = 1 << 31
	pageSize = 1 << 12
)

// table is a hash table that keeps every entry for an ID. Entries sit in pages
// and never move, so growing needs no second copy of them.
type table struct {
	pages []*[pageSize]entry
	count uint32
	slots []uint32 // an entry's number plus one, or zero; open addressing
}

func (t *table) at(n uint32) *entry { return &t.pages[n/pageSize][n%pageSize] }

// home needs no mixing, since an ID is a keyed hash.
func (t *table) home(id pack.ID) int {
	return int(binary.LittleEndian.Uint32(id[:]) & uint32(len(t.slots)-1))
}

func (t *table) add(e entry) {
	if t.count%pageSize == 0 {
		t.pages = append(t.pages, new([pageSize]entry))
	}
	*t.at(t.count) = e
	if int(t.count) >= len(t.slots)/4*3 {
		t.slots = make([]uint32, max(1024, 2*len(t.slots)))
		for n := range t.count {
			t.link(n)
		}
	}
	t.link(t.count)
	t.count++
}

func (t *table) link(n uint32) {
	i := t.home(t.at(n).id)
	for t.slots[i] != 0 {
		i = (i + 1) & (len(t.slots) - 1)
	}
	t.slots[i] = n + 1
}

// find yields the numbers of the entries for id, oldest first.
func (t *table) find(id pack.ID) iter.Seq[uint32] {
	return func(yield func(uint32) bool) {
		if t.count == 0 {
			return
		}
		for i := t.home(id); t.slots[i] != 0; i = (i + 1) & (len(t.slots) - 1) {
			if n := t.slots[i] - 1; t.at(n).id == id && !yield(n) {
				return
			}
		}
	}
}
