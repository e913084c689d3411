package buffer

import (
	"errors"
	"slices"

	"github.com/porch-backup/porch/internal/block"
)

// This file has the changes that an owner makes to its archives' records as it
// deals with their holders. Each fires Changed, if it changes anything.

// HolderReport is a holder's word on its block of one archive.
type HolderReport struct {
	Archive block.ArchiveID
	Held    bool
	Settled bool
	Trashed bool
	// Label is set if the catalogue may learn of the archive, or of its place in
	// this group, from the report.
	Label *block.Label
}

// RecordHolderReports applies a page of a holder's news, and reports whether the
// holder has lost a block. empty is a placement in the holder's group with no
// blocks yet.
//
// A lost block can make a cached archive outgoing, which wakes the disperser. A
// new one can make an archive a cache, which wakes an intake that waits for room.
func (b *Buffer) RecordHolderReports(empty Placement, slot uint8, reports []HolderReport) (lost bool, err error) {
	err = b.applyReports(empty, reports, func(_ *Archive, p *Placement, report HolderReport) {
		if p.Placed.Has(slot) && !report.Held {
			lost = true
		}
		p.Set(slot, report.Held, report.Settled, report.Trashed)
	})
	return lost, err
}

// applyReports calls apply for each report of an archive that has a placement in the group,
// or gets one from the report's label.
func (b *Buffer) applyReports(empty Placement, reports []HolderReport, apply func(*Archive, *Placement, HolderReport)) error {
	ids := make([]block.ArchiveID, len(reports))
	byID := map[block.ArchiveID]HolderReport{}
	for i, report := range reports {
		ids[i] = report.Archive
		byID[report.Archive] = report
	}
	return b.upsertArchives(func(a *Archive) {
		report := byID[a.ID]
		p := a.In(empty.Group)
		if p == nil && report.Label == nil {
			return
		}
		if p == nil {
			p = b.discover(a, *report.Label, empty)
		}
		apply(a, p, report)
	}, ids...)
}

// discover returns an archive's placement in a group, adding it if need be. An
// archive that was not known before begins as a fragment.
func (b *Buffer) discover(a *Archive, label block.Label, empty Placement) *Placement {
	if a.Label.Vault == "" {
		a.Label = label
		a.Fragment = true
		a.Since = b.Now()
	}
	if a.In(empty.Group) == nil {
		a.Placements = append(a.Placements, empty)
	}
	return a.In(empty.Group)
}

// RecordPlaced notes that a holder has acknowledged a block. The last block makes
// the archive a cache, which wakes an intake that waits for room.
func (b *Buffer) RecordPlaced(id block.ID) error {
	return b.RecordMarked(id.Shelf, []block.ArchiveID{id.Archive}, nil, false)
}

// RecordMarked notes that a holder has moved blocks into its trash or out of it,
// apart from the absent ones, which it does not have. Those can make a cached
// archive outgoing, which wakes the disperser.
func (b *Buffer) RecordMarked(shelf block.Shelf, ids, absent []block.ArchiveID, trashed bool) error {
	return b.updateArchives(func(a *Archive) {
		if p := a.In(shelf.Group); p != nil {
			held := !slices.Contains(absent, a.ID)
			p.Set(shelf.Slot, held, p.Settled.Has(shelf.Slot), trashed)
		}
	}, ids...)
}

// ForgetShelf stops counting every block of one slot. Cached archives that thereby
// become the only copy turn outgoing, which wakes the disperser.
func (b *Buffer) ForgetShelf(shelf block.Shelf) error {
	if b.Groups()[shelf.Group] == 0 {
		return nil
	}
	return b.changeEachArchive(b.EachArchive, func(a *Archive) {
		if p := a.In(shelf.Group); p != nil {
			p.Set(shelf.Slot, false, false, false)
		}
	})
}

// SetTarget makes a group the one whose slots an archive should fill. Once that
// placement is complete, the disperser wakes to trash the archive's other blocks.
func (b *Buffer) SetTarget(id block.ArchiveID, empty Placement) error {
	return b.updateArchives(func(a *Archive) {
		if a.In(empty.Group) == nil {
			a.Placements = append(a.Placements, empty)
		}
		a.retireAllBut(empty.Group)
	}, id)
}

// StartMove makes an archive outgoing again, which wakes the disperser to send it
// to another group. It fails with ErrNotLocal if the file was evicted meanwhile.
func (b *Buffer) StartMove(id block.ArchiveID, to block.GroupID) error {
	var evicted error
	err := b.updateArchives(func(a *Archive) {
		if !a.Local() {
			evicted = ErrNotLocal
			return
		}
		a.Use = Outgoing
		a.retireAllBut(to)
	}, id)
	return errors.Join(err, evicted)
}

func (a *Archive) retireAllBut(group block.GroupID) {
	for i := range a.Placements {
		a.Placements[i].Retiring = a.Placements[i].Group != group
	}
}

// ReleaseEarly turns outgoing archives into caches before all their blocks are
// placed, which wakes an intake or a restore that waits for room. enough is asked
// again at the moment of the change, with the slots that holders and the depot have.
func (b *Buffer) ReleaseEarly(group block.GroupID, enough func(placed, inDepot block.Slots) bool, ids ...block.ArchiveID) error {
	return b.updateArchives(func(a *Archive) {
		p := a.In(group)
		if p != nil && a.Use == Outgoing && enough(a.Firm(*p), p.Depot.Live()) {
			a.setUse(Cached)
		}
	}, ids...)
}
