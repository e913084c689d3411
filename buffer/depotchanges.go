package buffer

import "github.com/porch-backup/porch/internal/block"

// This file has the changes that an owner makes to its archives' records as it
// deals with the depot. Each fires Changed, if it changes anything.

// RecordDepotListing notes which of an archive's blocks the depot lists. label is
// used if the archive is not known, and empty if its place in the group is not. A
// block in the wrong state wakes the depot's client to put that right.
func (b *Buffer) RecordDepotListing(id block.ArchiveID, label block.Label, empty Placement, kept, trashed block.Slots) error {
	return b.upsertArchives(func(a *Archive) {
		p := b.discover(a, label, empty)
		p.Depot.Kept = kept
		p.Depot.Trashed = trashed
	}, id)
}

// RecordDeposited notes that the depot has acknowledged a block. That can make the
// archive a cache, which wakes an intake that waits for room.
func (b *Buffer) RecordDeposited(id block.ID) error {
	return b.changeStock(id.Shelf.Group, id.Archive, func(s *Stock) {
		s.Kept = s.Kept.With(id.Shelf.Slot, true)
	})
}

// RecordDepotLoss notes that the depot found a block damaged. The depot's client
// sends it again in its next sweep.
func (b *Buffer) RecordDepotLoss(id block.ID) error {
	return b.changeStock(id.Shelf.Group, id.Archive, func(s *Stock) {
		s.Kept = s.Kept.With(id.Shelf.Slot, false)
		s.Trashed = s.Trashed.With(id.Shelf.Slot, false)
	})
}

// RecordDepotMarked notes that the depot has moved blocks into its trash, or out of
// it. Nothing waits for that.
func (b *Buffer) RecordDepotMarked(group block.GroupID, id block.ArchiveID, slots block.Slots, trashed bool) error {
	return b.changeStock(group, id, func(s *Stock) {
		s.Trashed &^= slots
		if trashed {
			s.Trashed |= slots & s.Kept
		}
	})
}

// WaiveDepotCopy lets an archive be safe without a copy in the depot. That can make
// it a cache, which wakes an intake that waits for room.
func (b *Buffer) WaiveDepotCopy(group block.GroupID, id block.ArchiveID) error {
	return b.changeStock(group, id, func(s *Stock) { s.Owed = false })
}

// ForgetDepotBlocks stops counting the depot's blocks, in one group, of the archives
// that each visits. One that thereby becomes the only copy wakes the disperser.
func (b *Buffer) ForgetDepotBlocks(group block.GroupID, each func(visit func(Archive) error) error) error {
	return b.changeEachArchive(each, func(a *Archive) {
		if p := a.In(group); p != nil {
			p.Depot.Kept = 0
			p.Depot.Trashed = 0
		}
	})
}

// ForgetDepot removes all that the catalogue says of a depot that the circle no
// longer has. An archive that thereby becomes the only copy wakes the disperser.
func (b *Buffer) ForgetDepot() error {
	return b.changeEachArchive(b.EachArchive, func(a *Archive) {
		for i := range a.Placements {
			a.Placements[i].Depot = Stock{}
		}
	})
}

func (b *Buffer) changeStock(group block.GroupID, id block.ArchiveID, change func(*Stock)) error {
	return b.updateArchives(func(a *Archive) {
		if p := a.In(group); p != nil {
			change(&p.Depot)
		}
	}, id)
}
