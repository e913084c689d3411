package buffer

import (
	"encoding/hex"
	"reflect"
	"testing"

	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/wire"
)

func TestOnlyASparesBlockInAHomeOfItsOwnMakesAnArchiveSafe(t *testing.T) {
	former := ExtraBlock{Group: 1, Slot: 2, Home: 7}
	atSpare := ExtraBlock{Group: 1, Slot: 2, Home: 8, Spare: true}
	with := func(e ExtraBlock, change func(*ExtraBlock)) ExtraBlock {
		change(&e)
		return e
	}
	for name, c := range map[string]struct {
		placed block.Slots
		extras []ExtraBlock
		stage  archive.Stage
		use    Use
	}{
		"a former holder makes up k":   {0b001, []ExtraBlock{former}, archive.Offsite, Outgoing},
		"a former holder makes up n":   {0b011, []ExtraBlock{former}, archive.Offsite, Outgoing},
		"two homes have the same slot": {0b000, []ExtraBlock{former, atSpare}, archive.Buffered, Outgoing},
		"a spare makes up n":           {0b011, []ExtraBlock{atSpare}, archive.Safe, Cached},
		"it has settled the block":     {0b011, []ExtraBlock{with(atSpare, func(e *ExtraBlock) { e.Settled = true })}, archive.Offloaded, Cached},
		"it has it in its trash":       {0b011, []ExtraBlock{with(atSpare, func(e *ExtraBlock) { e.Trashed = true })}, archive.Offsite, Outgoing},
		"it has two blocks":            {0b001, []ExtraBlock{atSpare, with(atSpare, func(e *ExtraBlock) { e.Slot = 1 })}, archive.Offsite, Outgoing},
		"it is in another group":       {0b011, []ExtraBlock{with(atSpare, func(e *ExtraBlock) { e.Group = 2 })}, archive.Offsite, Outgoing},
	} {
		a := Archive{Use: Outgoing, Placements: []Placement{{Group: 1, K: 2, N: 3, Placed: c.placed, Settled: c.placed}}, Extras: c.extras}
		a.normalize(false)
		if a.Stage() != c.stage || a.Use != c.use {
			t.Errorf("%s: it is %s and %v, want %s and %v", name, a.Stage(), a.Use, c.stage, c.use)
		}
	}
}

func TestAPurgedArchiveIsRememberedUntilItsSpareHasHeard(t *testing.T) {
	r := newRig(t)
	id, err := r.put(archive.Data, 1000)
	r.must(err)
	r.place(id, 2)
	shelf := ExtraShelf{Shelf: block.Shelf{Group: 1, Slot: 2}, Home: 8}
	ids := []block.ArchiveID{id}
	r.must(r.RecordPlacedAtSpare(shelf, id))
	r.must(r.TrashArchives(id))
	r.must(r.PurgeArchives(0))
	for slot := range uint8(2) {
		r.must(r.RecordMarked(block.Shelf{Group: 1, Slot: slot}, ids, nil, true))
	}
	r.reopen(func() {})
	if tally := r.ExtraShelves()[shelf]; tally.Untold != 1 || r.Count(UntoldArchives) != 1 {
		t.Fatalf("the spare's shelf is %+v", tally)
	}
	r.must(r.RecordExtraMarked(shelf, ids, nil, true))
	if _, found, _ := r.Archive(id); found || len(r.ExtraShelves()) != 0 {
		t.Errorf("the record is kept: %t; the shelves are %+v", found, r.ExtraShelves())
	}
}

func TestExtraBlocksAreStoredAsTheyWere(t *testing.T) {
	const stored = "a20481a5010102020303040309040981a601010202030804f505f506f5"
	a := Archive{
		Placements: []Placement{{Group: 1, K: 2, N: 3, Placed: 3, Unsent: 4}},
		Extras:     []ExtraBlock{{Group: 1, Slot: 2, Home: 8, Spare: true, Settled: true, Trashed: true}},
	}
	raw, _ := hex.DecodeString(stored)
	if back, err := wire.Decode[Archive](raw); err != nil || !reflect.DeepEqual(back, a) {
		t.Errorf("it reads back as %+v, %v; it would now be stored as %x", back, err, wire.Encode(a))
	}
}
