package snapshot

import (
	"context"
	"slices"

	"github.com/porch-backup/porch/companion/index"
	"github.com/porch-backup/porch/companion/pack"
	"github.com/porch-backup/porch/companion/tree"
	"github.com/porch-backup/porch/companion/vault"
	"github.com/porch-backup/porch/internal/archive"
)

// Surveyor judges from the index whether snapshots can be restored. It looks
// once at a folder, however many snapshots share it, so it does not see what
// the index learns later.
type Surveyor struct {
	vault  *vault.Vault
	health map[pack.ID]index.Health
	stages map[pack.ID]archive.Stage
	loaded bool
}

// NewSurveyor starts on a vault whose index is loaded.
func NewSurveyor(v *vault.Vault) *Surveyor {
	return &Surveyor{vault: v, health: map[pack.ID]index.Health{}, stages: map[pack.ID]archive.Stage{}}
}

// Health returns the worst health of anything in a snapshot.
func (s *Surveyor) Health(ctx context.Context, snap *Snapshot) (index.Health, error) {
	return s.healthBelow(ctx, "", snap.Root)
}

func (s *Surveyor) healthBelow(ctx context.Context, dir string, listing []pack.Blob) (index.Health, error) {
	return lowest(ctx, s.vault, s.health, s.vault.Index.Health, dir, listing)
}

// lowest returns the lowest grade among all the blobs below a listing, and zero
// if some listing cannot be read.
func lowest[G ~uint8](ctx context.Context, v *vault.Vault, seen map[pack.ID]G, grade func([]pack.Blob) G, dir string, listing []pack.Blob) (G, error) {
	key := tree.Identity(listing)
	if known, ok := seen[key]; ok {
		return known, nil
	}
	worst := grade(listing)
	err := tree.EachIn(ctx, v, dir, listing, func(e *tree.Entry) error {
		if e.Type != tree.Dir {
			worst = min(worst, grade(e.Content))
			return nil
		}
		below, err := lowest(ctx, v, seen, grade, tree.Join(dir, e.Name), e.Content)
		worst = min(worst, below)
		return err
	})
	if vault.IsLoss(err) {
		worst, err = 0, nil
	}
	if err == nil {
		seen[key] = worst
	}
	return worst, err
}

// EachLoss visits the paths of a snapshot that cannot be restored, until visit
// returns an error.
func (s *Surveyor) EachLoss(ctx context.Context, snap *Snapshot, visit func(path string) error) error {
	var below func(dir string, listing []pack.Blob) error
	below = func(dir string, listing []pack.Blob) error {
		if health, err := s.healthBelow(ctx, dir, listing); err != nil || health != index.Lost {
			return err
		}
		err := tree.EachIn(ctx, s.vault, dir, listing, func(e *tree.Entry) error {
			if path := tree.Join(dir, e.Name); e.Type == tree.Dir {
				return below(path, e.Content)
			} else if s.vault.Index.Health(e.Content) == index.Lost {
				return visit(path)
			}
			return nil
		})
		if vault.IsLoss(err) {
			return visit(dir + "/")
		}
		return err
	}
	return below("", snap.Root)
}

// Whole reports whether everything in a snapshot can be restored.
func (s *Surveyor) Whole(ctx context.Context, snap *Snapshot) (bool, error) {
	health, err := s.Health(ctx, snap)
	return health != index.Lost, err
}

// NewestWhole returns the last whole snapshot of a list, or nil.
func (s *Surveyor) NewestWhole(ctx context.Context, list []*Snapshot) (*Snapshot, error) {
	for _, snap := range slices.Backward(list) {
		if whole, err := s.Whole(ctx, snap); err != nil || whole {
			return snap, err
		}
	}
	return nil, nil
}
