package repos

import (
	"context"
	"errors"
	"io"

	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/lan/restic"
)

// config returns the repository's config. The trash can give back one that had
// been replaced, and then the oldest counts: an intruder's is never older than
// the owner's.
func (v view) config() (buffer.Archive, error) {
	v.incomplete = false // a config that seems missing invites a new `restic init`
	doubt := v.listable(restic.Config)
	configs, err := v.all(archive.Config)
	switch {
	case err != nil:
	case len(configs) > 0:
		return configs[0], nil
	case doubt != nil:
		err = doubt
	default:
		err = errNoFile
	}
	return buffer.Archive{}, err
}

var errHasConfig = wire.Forbidden.Errorf("the repository has a config already")

func (v view) saveConfig(ctx context.Context, size int64, content io.Reader) error {
	if _, err := v.config(); err != nil && !errors.Is(err, wire.NotFound) {
		return err
	}
	// The lock is taken only once the body is here, so that no client can sit on it.
	unlock := func() {}
	defer func() { unlock() }()
	return v.Receive(ctx, v.vault, size, content, func(hash archive.Hash) (archive.Name, error) {
		v.repos.configs.Lock()
		unlock = v.repos.configs.Unlock
		name := archive.Name{Kind: archive.Config, Hash: hash}
		switch current, err := v.config(); {
		case errors.Is(err, wire.NotFound):
			return name, nil
		case err == nil && current.Label.Name != name:
			return name, errHasConfig
		default:
			return name, err
		}
	})
}

func (v view) deleteConfigs() error {
	configs, err := v.all(archive.Config)
	var names []archive.Name
	for _, a := range configs {
		names = append(names, a.Label.Name)
	}
	return errors.Join(err, v.Vaults.Delete(v.vault, names))
}

// UseNewerConfig moves the config that a repository serves to the trash, if it
// has a newer one.
func (r *Repos) UseNewerConfig(ctx context.Context, repository string) error {
	return r.storeOf(Credential{Repository: repository}).with(ctx, func(_ context.Context, v view) error {
		r.configs.Lock()
		defer r.configs.Unlock()
		configs, err := v.all(archive.Config)
		if err != nil {
			return err
		}
		if len(configs) < 2 {
			return wire.NotFound.Errorf("no repository called %q has a newer config", repository)
		}
		return v.Vaults.Delete(v.vault, []archive.Name{configs[0].Label.Name})
	})
}
