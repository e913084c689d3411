package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/porch-backup/porch/companion"
	"github.com/porch-backup/porch/companion/mount"
	"github.com/porch-backup/porch/companion/snapshot"
)

func (a *app) mountCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "mount DIR",
		Short: "Browse the snapshots as a read-only folder",
		Long: `Shows every snapshot in DIR until you press Ctrl-C. Opening a file that the
gateway no longer has waits for the other homes, so use 'porch restore' for more
than a few. It needs FUSE, on Linux or macOS.`,
		Example: "  mkdir ~/backups && porch mount ~/backups",
		Args:    cobra.ExactArgs(1),
		RunE: a.onDevice(func(ctx context.Context, d *companion.Device, args []string) error {
			v, err := d.Vault(ctx)
			if err != nil {
				return err
			}
			latest, _, err := a.choose(ctx, v, "latest", nil)
			if err != nil {
				return err
			}
			list, _, err := snapshot.List(ctx, v)
			if err != nil {
				return err
			}
			return mount.Serve(ctx, v, list, latest, expandHome(args[0]),
				func() { a.display.Printf("%s in %s. Ctrl-C unmounts.", count(len(list), "snapshot"), args[0]) },
				func(err error) { a.note(err.Error()) })
		}),
	}
}
