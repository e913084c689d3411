package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/porch-backup/porch/companion"
	"github.com/porch-backup/porch/internal/units"
)

func (a *app) holdCommand() *cobra.Command {
	var offer units.Size
	cmd := &cobra.Command{
		Use:   "hold DIR --size SIZE",
		Short: "Offer disk space to the other homes",
		Long: `Lets the gateway move other homes' encrypted blocks into DIR, which frees its own
disk. Blocks move while 'porch run' is running. A size of 0 hands them back.`,
		Example: "  porch hold /mnt/big --size 500GB",
		Args:    cobra.ExactArgs(1),
		RunE: a.onDevice(func(ctx context.Context, d *companion.Device, args []string) error {
			heard, err := d.Hold(ctx, expandHome(args[0]), int64(offer))
			if err != nil {
				return err
			}
			if !heard {
				a.note("the gateway is out of reach, and will hear of the offer when it is back")
			}
			a.remindToRun(d.Folders)
			recorded, err := d.Offer()
			if err != nil {
				return err
			}
			return result(a, recorded, func() { a.printf("Offering %s in %s.", offer, printable(string(recorded.Dir))) })
		}),
	}
	cmd.Flags().Var(&offer, "size", "the most to hold, such as 500GB")
	_ = cmd.MarkFlagRequired("size")
	return cmd
}
