package buffer

import (
	"maps"
	"slices"

	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/erasure"
	"github.com/porch-backup/porch/internal/spare"
	"github.com/porch-backup/porch/model"
)

// ExtraShelf is the blocks of one slot in a home that is not the slot's holder: a former
// holder, or a spare home that takes the slot's blocks while the holder is away.
type ExtraShelf struct {
	Shelf block.Shelf
	Home  model.HomeID
}

// ExtraBlock is an archive's block on an ExtraShelf. It keeps the archive readable like
// any other block, but only a spare home's can make it safe.
type ExtraBlock struct {
	Group block.GroupID `cbor:"1,keyasint"`
	Slot  uint8         `cbor:"2,keyasint"`
	Home  model.HomeID  `cbor:"3,keyasint"`
	// Spare is set if the home is a spare: a member that has no part in the group.
	Spare bool `cbor:"4,keyasint,omitempty"`
	// Settled and Trashed are as in a Placement.
	Settled bool `cbor:"5,keyasint,omitempty"`
	Trashed bool `cbor:"6,keyasint,omitempty"`
}

func (e ExtraBlock) shelf() ExtraShelf {
	return ExtraShelf{Shelf: block.Shelf{Group: e.Group, Slot: e.Slot}, Home: e.Home}
}

// ExtraOn returns the archive's block on a shelf, or nil.
func (a *Archive) ExtraOn(shelf ExtraShelf) *ExtraBlock {
	for i := range a.Extras {
		if a.Extras[i].shelf() == shelf {
			return &a.Extras[i]
		}
	}
	return nil
}

func (a *Archive) setExtra(e ExtraBlock, held bool) {
	switch known := a.ExtraOn(e.shelf()); {
	case !held:
		a.Extras = slices.DeleteFunc(a.Extras, func(other ExtraBlock) bool { return other.shelf() == e.shelf() })
	case known != nil:
		*known = e
	default:
		a.Extras = append(a.Extras, e)
	}
}

// stored returns the slots of a placement whose block some home has.
func (a *Archive) stored(p Placement) block.Slots {
	slots := p.Placed
	for _, e := range a.Extras {
		if e.Group == p.Group {
			slots = slots.With(e.Slot, true)
		}
	}
	return slots
}

// firmAnywhere is Firm with the extra blocks.
func (a *Archive) firmAnywhere(p Placement) block.Slots {
	slots := a.Firm(p)
	for _, e := range a.Extras {
		mayBePurged := e.Trashed && a.Life == Live
		if e.Group == p.Group && !mayBePurged {
			slots = slots.With(e.Slot, true)
		}
	}
	return slots
}

// atSpares returns the slots of a placement whose blocks spare homes have, each in another
// home, and those of them that are settled.
func (a *Archive) atSpares(p Placement) (slots, settled block.Slots) {
	var homes []model.HomeID
	for _, e := range a.Extras {
		mayBePurged := e.Trashed && a.Life == Live
		if e.Group != p.Group || !e.Spare || mayBePurged || slices.Contains(homes, e.Home) {
			continue
		}
		homes = append(homes, e.Home)
		slots = slots.With(e.Slot, true)
		if e.Settled {
			settled = settled.With(e.Slot, true)
		}
	}
	return slots, settled
}

// isComplete reports whether each of a placement's blocks is with its holder or a spare home.
func (a *Archive) isComplete(p Placement) bool {
	atSpares, _ := a.atSpares(p)
	p.Placed |= atSpares
	return p.Complete()
}

// Unsent returns the slots whose blocks the gateway stopped sending early, and that a spare
// home could still take.
func (a *Archive) Unsent() block.Slots {
	if !a.Listed() || a.Use == Outgoing || len(a.Placements) != 1 {
		return 0
	}
	p := a.Placements[0]
	if !spare.MaySend(a.Firm(p).Count(), p.K) {
		return 0
	}
	atSpares, _ := a.atSpares(p)
	return p.Unsent &^ atSpares
}

// Readable reports whether other homes have k of the archive's blocks, extra ones included.
func (a *Archive) Readable() bool {
	return slices.ContainsFunc(a.Placements, func(p Placement) bool { return a.stored(p).Count() >= p.K })
}

// UntoldExtra reports whether the home of an extra block has yet to be told to put it into
// its trash, or to take it out again.
func (a *Archive) UntoldExtra(e ExtraBlock) bool {
	p := a.In(e.Group)
	switch {
	case p == nil:
		return false
	case a.Unwanted(*p):
		return !e.Trashed
	case a.Fragment:
		return false
	}
	return e.Trashed && !p.Placed.Has(e.Slot)
}

// dropSpentExtras forgets the extra blocks of placements that have ended, and those that were
// released to the trash because the slot's holder has the block.
func (a *Archive) dropSpentExtras() {
	a.Extras = slices.DeleteFunc(a.Extras, func(e ExtraBlock) bool {
		p := a.In(e.Group)
		if p == nil {
			return true
		}
		return e.Trashed && a.Firm(*p).Has(e.Slot)
	})
}

// RecordExtraReports is RecordHolderReports for an extra shelf. isSpare says whether its home
// is a spare.
func (b *Buffer) RecordExtraReports(empty Placement, shelf ExtraShelf, isSpare bool, reports []HolderReport) (lost bool, err error) {
	err = b.applyReports(empty, reports, func(a *Archive, _ *Placement, report HolderReport) {
		if a.ExtraOn(shelf) != nil && !report.Held {
			lost = true
		}
		e := ExtraBlock{Group: empty.Group, Slot: shelf.Shelf.Slot, Home: shelf.Home, Spare: isSpare, Settled: report.Settled, Trashed: report.Trashed}
		a.setExtra(e, report.Held)
	})
	return lost, err
}

// RecordPlacedAtSpare is RecordPlaced for a spare home.
func (b *Buffer) RecordPlacedAtSpare(shelf ExtraShelf, id block.ArchiveID) error {
	return b.updateArchives(func(a *Archive) {
		known := a.ExtraOn(shelf)
		settled := known != nil && known.Settled
		a.setExtra(ExtraBlock{Group: shelf.Shelf.Group, Slot: shelf.Shelf.Slot, Home: shelf.Home, Spare: true, Settled: settled}, true)
	}, id)
}

// SetSpare records for all the blocks on a shelf whether its home is a spare. It reads no disk
// if they all say so already.
func (b *Buffer) SetSpare(shelf ExtraShelf, isSpare bool) error {
	tally := b.ExtraShelves()[shelf]
	wrong := tally.spare
	if isSpare {
		wrong = tally.Records - tally.spare
	}
	if wrong == 0 {
		return nil
	}
	return b.changeEachArchive(b.EachArchive, func(a *Archive) {
		if e := a.ExtraOn(shelf); e != nil {
			e.Spare = isSpare
		}
	})
}

// RecordExtraMarked is RecordMarked for an extra shelf.
func (b *Buffer) RecordExtraMarked(shelf ExtraShelf, ids, absent []block.ArchiveID, trashed bool) error {
	return b.updateArchives(func(a *Archive) {
		if known := a.ExtraOn(shelf); known != nil {
			e := *known
			e.Trashed = trashed
			a.setExtra(e, !slices.Contains(absent, a.ID))
		}
	}, ids...)
}

// ForgetExtraShelf is ForgetShelf for an extra shelf.
func (b *Buffer) ForgetExtraShelf(shelf ExtraShelf) error {
	if b.ExtraShelves()[shelf].Records == 0 {
		return nil
	}
	gone := ExtraBlock{Group: shelf.Shelf.Group, Slot: shelf.Shelf.Slot, Home: shelf.Home}
	return b.changeEachArchive(b.EachArchive, func(a *Archive) { a.setExtra(gone, false) })
}

// ExtraTally sums up the home's own blocks on one extra shelf.
type ExtraTally struct {
	// Records counts them all, and Untold those for which UntoldExtra is true.
	Records int
	Untold  int
	// Bytes leaves out the trash.
	Bytes int64

	spare int // the records that have Spare set
}

func (b *Buffer) countExtrasLocked(a Archive, sign int) {
	for slot := range a.Unsent().All() {
		addCount(b.totals.unsent, block.Shelf{Group: a.Placements[0].Group, Slot: slot}, sign)
	}
	for _, e := range a.Extras {
		tally := b.totals.extras[e.shelf()]
		tally.Records += sign
		if e.Spare {
			tally.spare += sign
		}
		if a.UntoldExtra(e) {
			tally.Untold += sign
		}
		if p := a.In(e.Group); p != nil && !e.Trashed {
			tally.Bytes += int64(sign) * block.FileSize(erasure.For(a.Label.Size, p.K, p.N))
		}
		b.totals.extras[e.shelf()] = tally
		if tally.Records == 0 {
			delete(b.totals.extras, e.shelf())
		}
	}
}

// Unsent counts the archives whose Unsent has a slot. It reads memory only.
func (b *Buffer) Unsent(shelf block.Shelf) int {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.totals.unsent[shelf]
}

// ExtraShelves sums up each extra shelf on which the catalogue knows blocks. It reads memory only.
func (b *Buffer) ExtraShelves() map[ExtraShelf]ExtraTally {
	b.mu.Lock()
	defer b.mu.Unlock()
	return maps.Clone(b.totals.extras)
}
