package main

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/porch-backup/porch/companion"
	"github.com/porch-backup/porch/companion/check"
	"github.com/porch-backup/porch/companion/progress"
	"github.com/porch-backup/porch/internal/units"
)

func (a *app) checkCommand() *cobra.Command {
	var share units.Share
	cmd := &cobra.Command{
		Use:   "check [--read-data[=SHARE]]",
		Short: "Check that every snapshot can be restored",
		Long: `Checks that everything each snapshot needs is known to the gateway. With
--read-data it also fetches the data, from other homes if need be, and verifies
every byte. What it finds damaged is stored again by the next backup.`,
		Example: "  porch check\n  porch check --read-data=5%",
		// A flag whose value is optional does not take the next word by itself.
		Args: func(cmd *cobra.Command, args []string) error {
			if len(args) == 1 && cmd.Flags().Changed("read-data") {
				return share.Set(args[0])
			}
			return cobra.NoArgs(cmd, args)
		},
		RunE: a.onDevice(func(ctx context.Context, d *companion.Device, _ []string) error {
			o := check.Options{ReadData: float64(share), Progress: new(check.Progress)}
			stop := a.display.Track(func() progress.State {
				return progress.State{Done: o.Progress.BytesDone.Load(), Total: o.Progress.BytesTotal.Load()}
			})
			r, err := d.Check(ctx, o)
			stop()
			if err != nil {
				return err
			}
			err = result(a, r, func() {
				for _, note := range r.Notes {
					a.note(note)
				}
				for _, problem := range r.Problems {
					a.printf("%s", harmless(problem))
				}
				if share > 0 {
					a.printf("Read back %s from %s.", size(r.BytesRead), count(r.ArchivesRead, "data archive"))
				}
				if len(r.Problems) == 0 {
					a.printf("No problems in %s.", count(r.Snapshots, "snapshot"))
				}
			})
			if len(r.Problems) > 0 {
				return fmt.Errorf("the check found %s", count(len(r.Problems), "problem"))
			}
			return err
		}),
	}
	cmd.Flags().Var(&share, "read-data", "read back all the data, or a random share such as 5%")
	cmd.Flags().Lookup("read-data").NoOptDefVal = "100%"
	return cmd
}
