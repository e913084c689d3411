package snapshot

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/porch-backup/porch/companion/internal/pathcase"
	"github.com/porch-backup/porch/companion/tree"
	"github.com/porch-backup/porch/companion/vault"
)

// Resolve is Locate for paths that must exist. Its error for one that does not
// names the newest snapshot that has it. A path whose folders cannot be read passes.
func (s *Snapshot) Resolve(ctx context.Context, v *vault.Vault, paths []string) ([]string, error) {
	resolved := make([]string, len(paths))
	for i, given := range paths {
		var err error
		resolved[i], err = s.resolve(ctx, v, given)
		if errors.Is(err, fs.ErrNotExist) {
			return nil, s.explainMiss(ctx, v, given)
		}
		if err != nil && !vault.IsLoss(err) {
			return nil, err
		}
	}
	return resolved, nil
}

func (s *Snapshot) resolve(ctx context.Context, v *vault.Vault, given string) (string, error) {
	inside, ok := s.locate(given)
	if !ok {
		return "", fs.ErrNotExist
	}
	_, err := tree.Find(ctx, v, s.Root, inside)
	if errors.Is(err, fs.ErrNotExist) && pathcase.Ignored(s.Origin(inside)) {
		return s.respell(ctx, v, inside)
	}
	return inside, err
}

// respell finds a path whose names differ in case from those in the snapshot.
func (s *Snapshot) respell(ctx context.Context, v *vault.Vault, inside string) (spelled string, err error) {
	folder := &tree.Entry{Type: tree.Dir, Content: s.Root}
	for name := range strings.SplitSeq(inside, "/") {
		if folder.Type != tree.Dir {
			return "", fs.ErrNotExist
		}
		var match *tree.Entry
		err := tree.Each(ctx, v, folder.Content, func(e *tree.Entry) error {
			alike := match == nil && pathcase.Fold(e.Name) == pathcase.Fold(name)
			if alike || e.Name == name {
				match = e
			}
			return nil
		})
		if err != nil {
			return inside, err
		}
		if match == nil {
			return "", fs.ErrNotExist
		}
		folder = match
		spelled = tree.Join(spelled, match.Name)
	}
	return spelled, nil
}

func (s *Snapshot) explainMiss(ctx context.Context, v *vault.Vault, given string) error {
	_, miss := s.Locate([]string{given})
	if miss == nil {
		miss = fmt.Errorf("%s is not in snapshot %s", given, s.ID())
	}
	list, _, err := List(ctx, v)
	if err != nil {
		return errors.Join(miss, err)
	}
	for _, other := range slices.Backward(list) {
		_, err := other.resolve(ctx, v, given)
		if err == nil {
			return fmt.Errorf("%w; the newest snapshot that has it is %s, of %s", miss, other.ID(), other.When())
		}
		if !errors.Is(err, fs.ErrNotExist) && !vault.IsLoss(err) {
			return errors.Join(miss, err)
		}
	}
	return fmt.Errorf("%w; `porch find %q` looks for that name in all snapshots", miss, path.Base(filepath.ToSlash(given)))
}
