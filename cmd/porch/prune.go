package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/porch-backup/porch/companion"
	"github.com/porch-backup/porch/companion/prune"
	"github.com/porch-backup/porch/internal/units"
)

func (a *app) pruneCommand() *cobra.Command {
	var dryRun bool
	var maxRepack units.Size
	maxUnused := units.Share(prune.DefaultMaxUnused)
	cmd := &cobra.Command{
		Use:   "prune",
		Short: "Free the space that no snapshot needs",
		Long: `Deletes the archives that no snapshot needs. An archive that is partly needed must
be fetched and sent up the uplink again to shrink, so the emptiest are repacked
first, and only until the waste is within --max-unused.

It is safe to stop at any point, and to run beside a backup.`,
		Example: "  porch prune --dry-run\n  porch prune --max-unused 5% --max-repack 1GB",
		Args:    cobra.NoArgs,
	}
	cmd.RunE = a.onDevice(func(ctx context.Context, d *companion.Device, _ []string) error {
		o := prune.Options{MaxUnused: float64(maxUnused), MaxRepack: -1, DryRun: dryRun}
		if cmd.Flags().Changed("max-repack") {
			o.MaxRepack = int64(maxRepack)
		}
		r, err := d.Prune(ctx, o)
		if err != nil {
			return err
		}
		return result(a, r, func() { a.printPrune(r, dryRun) })
	})
	cmd.Flags().Var(&maxUnused, "max-unused", "the share of the stored data that may stay unused")
	cmd.Flags().Var(&maxRepack, "max-repack", "the most to send again; 0 only deletes (default: no limit)")
	cmd.Flags().Lookup("max-repack").DefValue = ""
	cmd.Flags().BoolVarP(&dryRun, "dry-run", "n", false, "only show what it would do")
	return cmd
}

func (a *app) printPrune(r prune.Result, dryRun bool) {
	repacked, deleted := "Repacked", "Deleted"
	if dryRun {
		repacked, deleted = "Would repack", "Would delete"
	}
	if r.RepackedArchives > 0 {
		a.printf("%s %s: %s to fetch from other homes, %s to send again.", repacked, count(r.RepackedArchives, "archive"), size(r.GatheredBytes), size(r.RepackedBytes))
	}
	if r.DeletedArchives == 0 {
		a.printf("There is nothing to delete.")
	} else {
		a.printf("%s %s, %s. The space is free once the gateway's trash is emptied.", deleted, count(r.DeletedArchives, "archive"), size(r.DeletedBytes))
	}
	if r.WaitingBytes > 0 {
		a.printf("%s stays until what replaces it is as safe; a later prune deletes it.", size(r.WaitingBytes))
	}
	if r.LackedRoom {
		a.printf("%s stays unused, since the gateway has no room to repack it. Prune again once it has.", size(r.UnusedBytes))
	} else if r.UnusedBytes > 0 {
		a.printf("%s stays unused, in archives that are not worth repacking yet.", size(r.UnusedBytes))
	}
}
