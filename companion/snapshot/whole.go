package snapshot

import (
	"context"
	"slices"

	"github.com/porch-backup/porch/companion/index"
	"github.com/porch-backup/porch/companion/pack"
	"github.com/porch-backup/porch/companion/tree"
	"github.com/porch-backup/porch/companion/vault"
)

// Surveyor judges from the index whether snapshots can be restored. It looks
// once at a sound folder, however many snapshots share it.
type Surveyor struct {
	vault *vault.Vault
	sound map[pack.ID]bool
}

// NewSurveyor starts on a vault whose index is loaded.
func NewSurveyor(v *vault.Vault) *Surveyor { return &Surveyor{v, map[pack.ID]bool{}} }

// Health returns the worst health of anything below a listing. It calls lost,
// unless that is nil, with each path that cannot be restored.
func (s *Surveyor) Health(ctx context.Context, dir string, listing []pack.Blob, lost func(path string)) (index.Health, error) {
	key := tree.Identity(listing)
	if s.sound[key] {
		return index.Sound, nil
	}
	health := s.vault.Index.Health(listing)
	err := tree.Each(ctx, s.vault, listing, func(e *tree.Entry) (err error) {
		var h index.Health
		if path := tree.Join(dir, e.Name); e.Type == tree.Dir {
			h, err = s.Health(ctx, path, e.Content, lost)
		} else if h = s.vault.Index.Health(e.Content); h == index.Lost && lost != nil {
			lost(path)
		}
		health = min(health, h)
		return err
	})
	if vault.IsLoss(err) {
		if health, err = index.Lost, nil; lost != nil {
			lost(dir + "/")
		}
	}
	if health == index.Sound && err == nil {
		s.sound[key] = true
	}
	return health, err
}

// Whole reports whether everything in a snapshot can be restored.
func (s *Surveyor) Whole(ctx context.Context, snap *Snapshot) (bool, error) {
	health, err := s.Health(ctx, "", snap.Root, nil)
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
