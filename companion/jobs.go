package companion

import (
	"context"
	"slices"

	"github.com/porch-backup/porch/companion/check"
	"github.com/porch-backup/porch/companion/prune"
	"github.com/porch-backup/porch/companion/snapshot"
	"github.com/porch-backup/porch/companion/vault"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/lan"
)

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
	// Repacking stores before it deletes, and must not wait for room that only deleting makes.
	status, err := d.Gateway.Status(ctx)
	if err != nil {
		return prune.Result{}, err
	}
	room := status.RoomBytes / 2 // the rest is for its index, and for other devices
	limited := status.RoomIsFixed && (o.MaxRepack < 0 || o.MaxRepack > room)
	if limited {
		o.MaxRepack = room
	}
	result, err := prune.Run(ctx, v, o)
	result.LackedRoom = limited && result.UnusedBytes > 0 && room-result.RepackedBytes < status.ArchiveSize
	return result, err
}

// Wait returns once all of the vault has reached a stage, and shows progress each
// status on the way. Given a snapshot, it does not wait for lost archives that
// this one does not need.
func (d *Device) Wait(ctx context.Context, stage archive.Stage, s *snapshot.Snapshot, progress func(lan.Status)) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	var reached bool
	var judged archive.Bytes
	err := d.Gateway.Wait(ctx, stage, func(status lan.Status) {
		progress(status)
		if b := status.Bytes; s != nil && b != judged && b.Unreachable > 0 && b.Unreachable+b.AtLeast(stage) == b.Total() {
			if got, err := d.stageOf(ctx, s); err == nil && got >= stage {
				reached = true
				cancel()
			} else if err == nil {
				judged = b
			}
		}
	})
	if reached {
		return nil
	}
	return err
}

func (d *Device) stageOf(ctx context.Context, s *snapshot.Snapshot) (archive.Stage, error) {
	v, err := d.List(ctx)
	if err != nil || !slices.ContainsFunc(v.Listing.Archives, func(a archive.Info) bool { return a.Name == s.Archive.Name && a.Stage != archive.Unreachable }) {
		return archive.Unreachable, err
	}
	return snapshot.NewSurveyor(v).Stage(ctx, s)
}
