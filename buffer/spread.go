package buffer

import (
	"cmp"
	"maps"
	"slices"

	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/erasure"
	"github.com/porch-backup/porch/model"
)

// Spread is where the blocks of some of a vault's archives are stored. Nearly all
// archives of a group are spread alike, so there are few spreads.
type Spread struct {
	Vault archive.Vault
	Group block.GroupID
	K     int
	// Placed has the slots whose holders have their block, and Depot those whose
	// block the depot has.
	Placed block.Slots
	Depot  block.Slots
	// Extra has, for each other slot, a home with an extra block of it, or 0.
	Extra [erasure.MaxBlocks]model.HomeID
}

// spread describes the placement that has the most blocks to spare.
func (a *Archive) spread() Spread {
	spare := func(p Placement) int { return (a.stored(p) | p.Depot.Kept).Count() - p.K }
	if len(a.Placements) == 0 {
		return Spread{}
	}
	p := slices.MaxFunc(a.Placements, func(p, q Placement) int { return cmp.Compare(spare(p), spare(q)) })
	s := Spread{Vault: a.Label.Vault, Group: p.Group, K: p.K, Placed: p.Placed, Depot: p.Depot.Kept}
	for _, e := range a.Extras {
		if e.Group != p.Group || p.Placed.Has(e.Slot) {
			continue
		}
		if s.Extra[e.Slot] == 0 || e.Spare {
			s.Extra[e.Slot] = e.Home
		}
	}
	return s
}

// Spreads returns the bytes of the live archives that are offsite, by their spread.
// It reads memory only.
func (b *Buffer) Spreads() map[Spread]int64 {
	b.mu.Lock()
	defer b.mu.Unlock()
	return maps.Clone(b.totals.spreads)
}
