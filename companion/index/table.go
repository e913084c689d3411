package index

import (
	"encoding/binary"
	"iter"

	"github.com/porch-backup/porch/companion/pack"
)

// table is a hash table, by open addressing, that keeps every entry for an ID.
type table struct {
	entries
	slots []uint32 // an entry's number plus one, or zero
	tags  []byte   // another byte of each slot's ID, which spares reading most entries
}

// firstSlot needs no mixing, since an ID is a keyed hash.
func (t *table) firstSlot(id pack.ID) int {
	return int(binary.LittleEndian.Uint32(id[:]) & uint32(len(t.slots)-1))
}

func tag(id pack.ID) byte { return id[4] }

func (t *table) add(e entry) {
	if int(t.count) >= len(t.slots)/4*3 {
		size := max(1024, 2*len(t.slots))
		t.slots, t.tags = make([]uint32, size), make([]byte, size)
		for n, e := range t.all {
			if e.size > 0 {
				t.link(n, e.id)
			}
		}
	}
	t.link(t.count, e.id)
	t.append(e)
}

func (t *table) link(n uint32, id pack.ID) {
	i := t.firstSlot(id)
	for t.slots[i] != 0 {
		i = (i + 1) & (len(t.slots) - 1)
	}
	t.slots[i], t.tags[i] = n+1, tag(id)
}

// find yields the entries for a blob, oldest first, with their numbers.
func (t *table) find(b pack.Blob) iter.Seq2[uint32, entry] {
	return func(yield func(uint32, entry) bool) {
		if t.count == 0 || b.Size == 0 {
			return
		}
		for i := t.firstSlot(b.ID); t.slots[i] != 0; i = (i + 1) & (len(t.slots) - 1) {
			if t.tags[i] != tag(b.ID) {
				continue
			}
			n := t.slots[i] - 1
			e := t.at(n)
			matches := e.id == b.ID && e.size == b.Size
			if matches && !yield(n, e) {
				return
			}
		}
	}
}
