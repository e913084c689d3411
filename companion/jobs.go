package companion

import (
	"context"
	"time"

	"github.com/porch-backup/porch/companion/check"
	"github.com/porch-backup/porch/companion/prune"
	"github.com/porch-backup/porch/companion/restore"
	"github.com/porch-backup/porch/companion/snapshot"
	"github.com/porch-backup/porch/companion/vault"
)

// Restore restores the snapshot that spec means, as snapshot.Choose reads it.
// o.Paths are as a person gives them.
func (d *Device) Restore(ctx context.Context, spec string, o restore.Options) (s *snapshot.Snapshot, r restore.Result, err error) {
	err = d.withVault(ctx, cached, func(v *vault.Vault) error {
		choice, err := snapshot.Choose(ctx, v, spec, o.Paths, time.Now())
		if err != nil {
			return err
		}
		for _, note := range choice.Notes {
			o.Note(note)
		}
		s = choice.Snapshot
		if o.Paths, err = s.Locate(o.Paths); err == nil {
			r, err = restore.Run(ctx, v, s, o)
		}
		return err
	})
	if err == nil && r.Files > 0 && len(o.Paths) > 0 {
		for i, path := range o.Paths {
			o.Paths[i] = s.Origin(path)
		}
		d.noteRestored(o.Paths, time.Now())
	}
	return s, r, err
}

// Check checks what the gateway has, and so leaves the cache aside.
func (d *Device) Check(ctx context.Context, o check.Options) (r check.Result, err error) {
	err = d.withVault(ctx, uncached, func(v *vault.Vault) (err error) {
		r, err = check.Run(ctx, v, o)
		return err
	})
	return r, err
}

// Prune frees what no snapshot needs. Backups go on while it repacks, which can
// take days, and wait only while it deletes.
func (d *Device) Prune(ctx context.Context, o prune.Options) (prune.Result, error) {
	release, err := d.acquire(ctx, "prune", false, "another prune is running")
	if err != nil {
		return prune.Result{}, err
	}
	defer release()
	v, err := d.Vault(ctx)
	if err != nil {
		return prune.Result{}, err
	}
	o.Quiet = func(ctx context.Context) (func(), error) {
		return d.acquire(ctx, vaultLock, false, "a backup, restore or check is running")
	}
	return prune.Run(ctx, v, o)
}
