package main

import (
	"context"
	"fmt"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"github.com/porch-backup/porch/cmd/porch/internal/ops"
	"github.com/porch-backup/porch/companion"
	"github.com/porch-backup/porch/companion/snapshot"
	"github.com/porch-backup/porch/companion/vault"
)

const snapshotHelp = `
SNAPSHOT is 'latest', an ID or its first characters, or a time: 2031-12-24,
"2031-12-24 18:00", yesterday, "3d ago". A time means the last snapshot up to then.`

type snapshotResult = ops.Snapshot

func (a *app) snapshotsCommand() *cobra.Command {
	var all bool
	cmd := &cobra.Command{
		Use:     "snapshots",
		Short:   "List the snapshots, oldest first",
		Example: "  porch snapshots\n  porch snapshots --json",
		Args:    cobra.NoArgs,
		RunE: a.onDevice(func(ctx context.Context, d *companion.Device, _ []string) error {
			v, err := d.List(ctx)
			if err != nil {
				return err
			}
			list, unreadable, err := snapshot.List(ctx, v)
			if err != nil {
				return err
			}
			for _, u := range unreadable {
				a.note(u.Error())
			}
			if v.Listing.Incomplete {
				a.note("the gateway has not heard from all the other homes yet, so there may be more")
			}
			if !all {
				list = snapshot.Current(list)
			}
			results, err := ops.DescribeSnapshots(ctx, v, list)
			if err != nil {
				return err
			}
			return result(a, results, func() { a.printSnapshots(results) })
		}),
	}
	cmd.Flags().BoolVar(&all, "all", false, "also list the checkpoints of backups that have since finished")
	return cmd
}

func (a *app) printSnapshots(list []snapshotResult) {
	if len(list) == 0 {
		a.display.Printf("There are no snapshots yet; make one with `porch backup FOLDER`.")
		return
	}
	table := tabwriter.NewWriter(a.out, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "ID\tTIME\tFILES\tSIZE\tSTAGE\tPATHS")
	for _, s := range list {
		var remark string
		if s.Checkpoint {
			remark = " (checkpoint)"
		} else if s.Unreadable > 0 {
			remark = fmt.Sprintf(" (%d unreadable)", s.Unreadable)
		}
		if s.Stale > 0 {
			remark += fmt.Sprintf(" (%d old)", s.Stale)
		}
		if s.CloudOnly > 0 {
			remark += fmt.Sprintf(" (%d only in the cloud)", s.CloudOnly)
		}
		if s.Foreign {
			remark += fmt.Sprintf(" (by %s)", strings.TrimSpace("another computer "+printable(s.Host)))
		}
		if s.Misdated {
			remark += " (clock was wrong?)"
		}
		fmt.Fprintf(table, "%s\t%s\t%d\t%s\t%s\t%s%s\n", s.ID, s.Time.Local().Format(time.DateTime), s.Files, size(s.Bytes), s.Stage, printableList(s.Paths), remark)
	}
	_ = table.Flush()
}

// choose finds the snapshot that spec means, and paths within it.
func (a *app) choose(ctx context.Context, v *vault.Vault, spec string, paths []string) (*snapshot.Snapshot, []string, error) {
	choice, err := snapshot.Choose(ctx, v, spec, paths, time.Now())
	if err != nil {
		return nil, nil, err
	}
	for _, note := range choice.Notes {
		a.note(note)
	}
	paths, err = choice.Resolve(ctx, v, paths)
	return choice.Snapshot, paths, err
}

// completeSnapshots offers snapshots for the first n arguments.
func (a *app) completeSnapshots(n int) cobra.CompletionFunc {
	return func(cmd *cobra.Command, args []string, _ string) ([]string, cobra.ShellCompDirective) {
		if len(args) >= n {
			return nil, cobra.ShellCompDirectiveDefault
		}
		choices := []string{"latest"}
		ctx, cancel := context.WithTimeout(cmd.Context(), 2*time.Second)
		defer cancel()
		if d, err := a.open(func(string) {}); err == nil {
			defer d.Close()
			if v, err := d.List(ctx); err == nil {
				list, _, _ := snapshot.List(ctx, v)
				for _, s := range list {
					choices = append(choices, cobra.CompletionWithDesc(s.ID(), s.When()))
				}
			}
		}
		return choices, cobra.ShellCompDirectiveNoFileComp | cobra.ShellCompDirectiveKeepOrder
	}
}
