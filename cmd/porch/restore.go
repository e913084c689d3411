package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/porch-backup/porch/companion"
	"github.com/porch-backup/porch/companion/progress"
	"github.com/porch-backup/porch/companion/restore"
)

func (a *app) restoreCommand() *cobra.Command {
	var o restore.Options
	cmd := &cobra.Command{
		Use:   "restore SNAPSHOT [PATH...] --to DIR",
		Short: "Bring files back",
		Long: `Restores a snapshot, or some paths of it. Each backed-up folder appears in DIR
under its last name. A PATH is as 'porch ls' shows it, or where the file was.

Nothing that differs is replaced without --overwrite, and nothing is deleted. If
the data must come from other homes, you may stop the command: the gateway goes
on gathering, and the same command later goes on from there.
` + snapshotHelp,
		Example: `  porch restore latest --to ~/restored
  porch restore 2031-12-24 Documents/taxes --to /tmp/old
  porch restore latest ~/Documents/thesis.odt --to ~ --overwrite`,
		Args:              cobra.MinimumNArgs(1),
		ValidArgsFunction: a.completeSnapshots(1),
		RunE: a.onDevice(func(ctx context.Context, d *companion.Device, args []string) error {
			if o.Target == "" {
				return usagef("--to needs a folder")
			}
			o.Target = expandHome(o.Target)
			o.Paths = expandHomeAll(args[1:])
			o.Problem = a.problem
			o.Note = a.note
			o.Progress = new(restore.Progress)
			stop := a.display.Track(func() progress.State {
				return progress.State{Done: o.Progress.BytesDone.Load(), Total: o.Progress.BytesTotal.Load()}
			})
			s, r, err := d.Restore(ctx, args[0], o)
			stop()
			if err != nil {
				return err
			}
			err = result(a, struct {
				Snapshot string `json:"snapshot"`
				restore.Result
			}{s.ID(), r}, func() {
				a.printf("Restored %s, %s, from snapshot %s of %s.", count(r.Files, "file"), size(r.Bytes), s.ID(), s.When())
				if r.Present > 0 {
					a.printf("Already there: %s.", count(r.Present, "item"))
				}
			})
			if r.Conflicts > 0 {
				err = errors.Join(err, fmt.Errorf("%s in %s differed from the snapshot and stayed; use --overwrite, or another folder", count(r.Conflicts, "item"), o.Target))
			}
			if r.Failed > 0 {
				err = errors.Join(err, fmt.Errorf("%s could not be restored, as named above; everything else was", count(r.Failed, "item")))
			}
			return err
		}),
	}
	cmd.Flags().StringVar(&o.Target, "to", "", "the `DIR` to restore into; it is made if need be")
	cmd.Flags().BoolVar(&o.Overwrite, "overwrite", false, "replace files that differ from the snapshot")
	_, _ = cmd.MarkFlagRequired("to"), cmd.MarkFlagDirname("to")
	return cmd
}
