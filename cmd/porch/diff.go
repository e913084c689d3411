package main

import (
	"context"
	"errors"

	"github.com/spf13/cobra"

	"github.com/porch-backup/porch/companion"
	"github.com/porch-backup/porch/companion/tree"
)

func (a *app) diffCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "diff SNAPSHOT [SNAPSHOT]",
		Short: "Show what changed between two snapshots",
		Long: `Shows what was added (+), removed (-), modified (M), or changed only in its
metadata (m) between two snapshots. The second is the latest unless given. With
--json it prints one object a line.
` + snapshotHelp,
		Example:           "  porch diff yesterday\n  porch diff 3f2a 9c41",
		Args:              cobra.RangeArgs(1, 2),
		ValidArgsFunction: a.completeSnapshots(2),
		RunE: a.onDevice(func(ctx context.Context, d *companion.Device, args []string) error {
			v, err := d.Vault(ctx)
			if err != nil {
				return err
			}
			before, _, err := a.choose(ctx, v, args[0], nil)
			if err != nil {
				return err
			}
			after, _, err := a.choose(ctx, v, append(args, "latest")[1], nil)
			if err != nil {
				return err
			}
			signs := map[tree.Change]string{tree.Added: "+", tree.Removed: "-", tree.Modified: "M", tree.Metadata: "m"}
			counts := map[tree.Change]int{}
			flush := a.buffered()
			err = tree.Diff(ctx, v, "", before.Root, after.Root, func(change tree.Change, path string, e *tree.Entry) error {
				counts[change]++
				return result(a, describeEntry(change, path, e), func() { a.printf("%s %s", signs[change], shownPath(path, e)) })
			})
			err = errors.Join(err, flush())
			if err == nil {
				a.display.Printf("From %s to %s: %d added, %d removed, %d modified, %d with other metadata.",
					before.ID(), after.ID(), counts[tree.Added], counts[tree.Removed], counts[tree.Modified], counts[tree.Metadata])
			}
			return err
		}),
	}
}
