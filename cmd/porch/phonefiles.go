package main

import (
	"cmp"
	"context"
	"errors"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/porch-backup/porch/cmd/porch/internal/ops"
	"github.com/porch-backup/porch/cmd/porch/internal/phone"
)

// onBox makes the body of a command whose arguments are a phone and paths in its box.
func (a *app) onBox(body func(ctx context.Context, box *phone.Box, paths phone.Selection) error) func(*cobra.Command, []string) error {
	return a.onPhones(func(ctx context.Context, home phone.Home, args []string) error {
		box, err := home.Open(ctx, args[0])
		if err != nil {
			return err
		}
		for _, caveat := range box.Caveats() {
			a.note(caveat)
		}
		var paths phone.Selection
		for _, path := range args[1:] {
			paths = append(paths, filepath.ToSlash(path))
		}
		return body(ctx, box, paths)
	})
}

type phoneFile struct {
	jsonPath
	Size     int64     `json:"size"`
	Modified time.Time `json:"modified"`
	Current  bool      `json:"current"`
	Lost     bool      `json:"lost"`
}

func (a *app) phoneLsCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "ls NAME [PATH...]",
		Short:   "List a phone's files, also those that it has deleted or replaced",
		Example: "  porch phone ls anna DCIM",
		Args:    phoneArgs(cobra.MinimumNArgs(1)),
		RunE: a.onBox(func(_ context.Context, box *phone.Box, paths phone.Selection) error {
			versions, err := box.Select(paths)
			if err != nil {
				return err
			}
			files := []phoneFile{}
			for _, v := range versions {
				files = append(files, phoneFile{pathOf(v.Path), v.Size, time.Unix(v.Modified, 0).UTC(), v.Current, v.Condition != phone.Stored})
			}
			return result(a, files, func() {
				for _, v := range versions {
					line := printable(v.Path)
					if state := v.State(); state != "" {
						line += "  (" + state + ")"
					}
					a.printf("%s  %9s  %s", time.Unix(v.Modified, 0).Format("2006-01-02 15:04"), size(v.Size), line)
				}
			})
		}),
	}
}

func (a *app) phoneGetCommand() *cobra.Command {
	var options phone.GetOptions
	var asSent bool
	cmd := &cobra.Command{
		Use:   "get NAME [PATH...] --to DIR",
		Short: "Get a phone's files back",
		Long: `Writes a phone's folders into DIR, with the files' times. What the phone has since
deleted comes too, and what it has replaced comes as "NAME (version 1).jpg".
Nothing in DIR is overwritten, and a second run fetches only what is missing.`,
		Example: "  porch phone get anna --to ~/Pictures/anna\n  porch phone get anna DCIM/Camera --to ~/restored",
		Args:    phoneArgs(cobra.MinimumNArgs(1)),
		PreRunE: func(*cobra.Command, []string) error {
			if options.To == "" {
				return usagef("name a folder with --to")
			}
			return nil
		},
		RunE: a.onBox(func(ctx context.Context, box *phone.Box, paths phone.Selection) error {
			if asSent {
				box.UndoMoves()
			}
			show, stop := a.trackBytes("")
			options.Paths = paths
			options.To = ops.ExpandHome(options.To)
			options.OnProgress = show
			options.OnProblem = a.problem
			got, err := box.Get(ctx, options)
			stop()
			if err != nil {
				return err
			}
			err = result(a, got, func() {
				a.printf("%s", got.Summary(options.To))
				for _, note := range got.Notes() {
					a.printf("  %s", note)
				}
			})
			return cmp.Or(err, box.Incomplete(got))
		}),
	}
	cmd.Flags().StringVar(&options.To, "to", "", "the `DIR` to write into")
	cmd.Flags().BoolVar(&asSent, "as-sent", false, "use the names under which the files arrived, whatever the phone has renamed since")
	cmd.Flags().BoolVar(&options.CurrentOnly, "current", false, "leave out what the phone has deleted or replaced")
	return cmd
}

func (a *app) phoneFreeCommand() *cobra.Command {
	var options phone.FreeOptions
	var dryRun bool
	cmd := &cobra.Command{
		Use:   "free NAME [PATH...]",
		Short: "Delete a phone's files from the backup, to free their space",
		Long: `Moves files to the gateway's trash, from which ` + "`porchd undelete`" + ` brings them back for
a while. Without a path or a flag, only what broken uploads have left goes. Files
that shared a pack with them are sent offsite again, and this waits for that.

Whoever has the phone can make everything count as deleted, so look at --dry-run
before --deleted.`,
		Example: "  porch phone free anna DCIM/Screenshots\n  porch phone free anna --deleted --dry-run",
		Args: cobra.MatchAll(phoneArgs(cobra.MinimumNArgs(1)), func(_ *cobra.Command, args []string) error {
			if options.All && len(args) > 1 {
				return errors.New("--all takes no paths")
			}
			// An unset variable in a script must not stand for everything.
			if slices.ContainsFunc(args[1:], phone.IsTop) {
				return errors.New("a path names the top folder; to free everything, use --all")
			}
			return nil
		}),
		RunE: a.onBox(func(ctx context.Context, box *phone.Box, paths phone.Selection) error {
			options.Paths = paths
			plan, err := box.PlanFree(options)
			if err == nil && !dryRun {
				err = box.Free(ctx, plan)
			}
			if err != nil {
				return err
			}
			return result(a, plan.Freed, func() { a.printf("%s", strings.Join(plan.Sentences(dryRun), "\n")) })
		}),
	}
	cmd.Flags().BoolVar(&options.Deleted, "deleted", false, "only what the phone has deleted or replaced")
	cmd.Flags().BoolVar(&options.All, "all", false, "every file and, if the phone is revoked, the phone itself")
	cmd.Flags().BoolVar(&options.Lost, "lost", false, "give up what cannot be read any more")
	cmd.Flags().BoolVar(&dryRun, "dry-run", false, "only say what would be freed")
	cmd.MarkFlagsMutuallyExclusive("all", "deleted")
	return cmd
}
