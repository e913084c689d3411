package main

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/porch-backup/porch/cmd/porch/internal/ops"
	"github.com/porch-backup/porch/companion"
	"github.com/porch-backup/porch/companion/progress"
	"github.com/porch-backup/porch/companion/restore"
	"github.com/porch-backup/porch/companion/snapshot"
)

type restoreFlags struct {
	target             string
	inPlace, overwrite bool
	allow              []string
}

type restoreResult struct {
	Snapshot string `json:"snapshot"`
	restore.Result
	Stale  int64      `json:"old_versions"`
	Placed []movement `json:"placed"` // from the snapshot to the disk
	Kept   []movement `json:"kept"`   // from a replaced file's name to its new one
}

type movement struct {
	From jsonPath `json:"from"`
	To   jsonPath `json:"to"`
}

func (a *app) restoreCommand() *cobra.Command {
	var flags restoreFlags
	cmd := &cobra.Command{
		Use:   "restore SNAPSHOT [PATH...] --to DIR | --in-place",
		Short: "Bring files back",
		Long: `Restores a snapshot, or some paths of it. A PATH is as 'porch ls' shows it, or
where the file was.

With --to, each backed-up folder appears in DIR under its last name, and nothing
that exists is changed. With --in-place, things go back to where they came from,
and a file that differs is first renamed, to thesis.before-restore.odt for
instance. With --overwrite such a file is replaced, either way. Nothing else is
ever deleted.

--in-place writes only within folders that this computer backs up. For any other
it asks, or needs --allow.

If the data must come from other homes, you may stop the command: the gateway goes
on gathering, and the same command later goes on with the same snapshot.
` + snapshotHelp,
		Example: `  porch restore latest --to ~/restored
  porch restore 2031-12-24 Documents/taxes --to /tmp/old
  porch restore yesterday ~/Documents/thesis.odt --in-place`,
		Args: func(cmd *cobra.Command, args []string) error {
			return errors.Join(cobra.MinimumNArgs(1)(cmd, args), flags.check(cmd))
		},
		ValidArgsFunction: a.completeSnapshots(1),
		RunE: a.onDevice(func(ctx context.Context, d *companion.Device, args []string) error {
			return a.restore(ctx, d, args[0], expandHomeAll(args[1:]), flags)
		}),
	}
	cmd.Flags().StringVar(&flags.target, "to", "", "the `DIR` to restore into; it is made if need be")
	cmd.Flags().BoolVar(&flags.inPlace, "in-place", false, "put things back where they came from")
	cmd.Flags().BoolVar(&flags.overwrite, "overwrite", false, "replace files that differ from the snapshot, and keep no copy")
	cmd.Flags().StringArrayVar(&flags.allow, "allow", nil, "let --in-place write within a `DIR` that this computer does not back up")
	_ = cmd.MarkFlagDirname("to")
	_ = cmd.MarkFlagDirname("allow")
	return cmd
}

func (f *restoreFlags) check(cmd *cobra.Command) error {
	hasTarget := cmd.Flags().Changed("to")
	switch {
	case hasTarget && f.inPlace:
		return errors.New("give either --to or --in-place")
	case !hasTarget && !f.inPlace:
		return errors.New(`flag "to" not set; say where the files go, with --to DIR or --in-place`)
	case hasTarget && f.target == "":
		return errors.New("--to needs a folder")
	case hasTarget && len(f.allow) > 0:
		return errors.New("--allow goes with --in-place")
	}
	return nil
}

func (a *app) restore(ctx context.Context, d *companion.Device, spec string, paths []string, flags restoreFlags) (err error) {
	r := restoreResult{Placed: []movement{}, Kept: []movement{}}
	o := restore.Options{
		Paths: paths, Overwrite: flags.overwrite, Problem: a.problem, Note: a.note, Progress: new(restore.Progress),
		Placed: func(inSnapshot, onDisk string) {
			r.Placed = append(r.Placed, movement{pathOf(inSnapshot), pathOf(onDisk)})
		},
		Stale: func(string, time.Time) { r.Stale++ },
		// Said at once, so that it is known even if the restore is stopped.
		Kept: func(path, keptAs string) {
			r.Kept = append(r.Kept, movement{pathOf(path), pathOf(keptAs)})
			a.display.Printf("Kept what was at %s as %s", printable(path), printable(filepath.Base(keptAs)))
		},
	}
	stop := func() {}
	// The bar waits for the first write, since it would draw over a question.
	o.Begin = func() {
		stop = a.display.Track(func() progress.State {
			return progress.State{Done: o.Progress.BytesDone.Load(), Total: o.Progress.BytesTotal.Load()}
		})
	}
	if flags.inPlace {
		o.InPlace, err = a.inPlace(ctx, flags.allow)
	} else {
		o.Target, err = filepath.Abs(expandHome(flags.target))
	}
	if err != nil {
		return err
	}
	var s *snapshot.Snapshot
	s, r.Result, err = d.Restore(ctx, spec, o)
	stop()
	if err != nil {
		return err
	}
	r.Snapshot = s.ID()
	return errors.Join(result(a, r, func() { a.printRestore(r, s) }), ops.RestoreFailure(r.Result, o.Target))
}

func (a *app) inPlace(ctx context.Context, allow []string) (*restore.InPlace, error) {
	q := a.dialogue()
	o := &restore.InPlace{Confirm: func(path string) error {
		refusal := fmt.Errorf("nothing was restored: the snapshot would write to %s, which this computer does not back up. "+
			"If that is where you want it, add --allow \"%[1]s\"; or restore into a folder with --to", printable(path))
		if !a.interactive || a.json {
			return refusal
		}
		var agreed bool
		question := fmt.Sprintf("This computer does not back up %s. Restore there all the same? (yes/no)", printable(path))
		err := q.ask(ctx, question, "no", func(answer string) error {
			agreed = strings.EqualFold(answer, "yes") || strings.EqualFold(answer, "y")
			return nil
		})
		if err == nil && !agreed {
			return refusal
		}
		return err
	}}
	for _, path := range expandHomeAll(allow) {
		if path == "" {
			return nil, usagef("--allow needs a folder")
		}
		absolute, err := filepath.Abs(path)
		if err != nil {
			return nil, err
		}
		o.Trusted = append(o.Trusted, absolute)
	}
	return o, nil
}

func (a *app) printRestore(r restoreResult, s *snapshot.Snapshot) {
	a.printf("Restored %s, %s, from snapshot %s of %s.", count(r.Files, "file"), size(r.Bytes), s.ID(), s.When())
	for _, m := range r.Placed {
		a.printf("  %s -> %s", printable(m.From.Path), printable(m.To.Path))
	}
	if r.Present > 0 {
		a.printf("Already there: %s.", count(r.Present, "item"))
	}
	if len(r.Kept) > 0 {
		a.printf("Replaced: %s. What was there is beside each, with \".before-restore\" in its name.", count(len(r.Kept), "item"))
	}
}
