package buffer

import (
	"maps"

	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/block"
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
}

func (s Spread) spare() int { return (s.Placed | s.Depot).Count() - s.K }

// spread describes the placement that has the most blocks to spare.
func (a *Archive) spread() (best Spread) {
	for i, p := range a.Placements {
		s := Spread{Vault: a.Label.Vault, Group: p.Group, K: p.K, Placed: p.Placed, Depot: p.Depot.Kept}
		if i == 0 || s.spare() > best.spare() {
			best = s
		}
	}
	return best
}

// Spreads returns the bytes of the live archives that are offsite, by their spread.
// It reads memory only.
func (b *Buffer) Spreads() map[Spread]int64 {
	b.mu.Lock()
	defer b.mu.Unlock()
	return maps.Clone(b.totals.spreads)
}
