package mount

import (
	"context"
	"errors"

	"github.com/porch-backup/porch/companion/snapshot"
	"github.com/porch-backup/porch/companion/vault"
)

// Serve fails: Windows has no FUSE.
func Serve(context.Context, *vault.Vault, []*snapshot.Snapshot, *snapshot.Snapshot, string, func(), func(error)) error {
	return errors.New("snapshots cannot be mounted on Windows; use `porch ls` and `porch restore`")
}
