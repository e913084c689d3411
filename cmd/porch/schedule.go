package main

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/porch-backup/porch/companion"
	"github.com/porch-backup/porch/companion/schedule"
	"github.com/porch-backup/porch/companion/snapshot"
	"github.com/porch-backup/porch/internal/units"
)

type scheduleFlags struct {
	selectionFlags
	every  units.Duration
	keep   snapshot.Policy
	off    bool
	resume bool
	pause  units.Duration
}

func (a *app) scheduleCommand() *cobra.Command {
	flags := scheduleFlags{every: units.Duration(schedule.Default().Every)}
	cmd := &cobra.Command{
		Use:   "schedule [PATH...]",
		Short: "Set or show what is backed up automatically",
		Long: `Sets what 'porch run' backs up, how often, and which snapshots it keeps. Whatever
you leave out stays as it was; with nothing given, it shows the schedule.

At first it keeps: ` + schedule.Default().Keep.String() + `.
With every --keep rule at 0 it keeps everything.`,
		Example: `  porch schedule ~/Documents ~/Pictures --exclude '*.tmp'
  porch schedule --every 6h --keep-yearly 10
  porch schedule --pause 2h
  porch schedule --off`,
	}
	cmd.RunE = a.onDevice(func(ctx context.Context, d *companion.Device, paths []string) error {
		d.RecoverPlan(ctx)
		plan, err := d.Plan()
		if err != nil && len(paths) == 0 && !flags.off {
			return err
		}
		if plan.Every == 0 {
			plan = schedule.Default()
		}
		if flags.resume {
			if len(plan.Paused) == 0 || len(paths) > 0 || flags.off {
				return usagef("--resume starts the schedule that `porch recover` brought back; there must be one, and it takes no paths")
			}
			paths = schedule.Convert[string](plan.Paused)
		}
		if flags.apply(cmd, expandHomeAll(paths), &plan) {
			switch {
			case flags.off && len(paths) > 0:
				return usagef("--off takes no paths")
			case len(plan.Paths) == 0 && len(plan.Paused) == 0 && !flags.off:
				return usagef("name the folders to back up")
			case plan.Every < time.Second:
				return usagef("--every must be a second or more")
			}
			if plan, err = d.SetPlan(plan); err != nil {
				return err
			}
			if len(paths) > 0 {
				a.acceptKnownFolders(d.Folders, plan)
			}
		}
		if cmd.Flags().Changed("pause") {
			if err := d.Pause(time.Duration(flags.pause)); err != nil {
				return err
			}
		}
		if len(plan.Paths) == 0 {
			return result(a, plan, func() {
				a.printf("Nothing is backed up automatically.")
				a.printPaused(plan)
			})
		}
		a.remindToRun(d.Folders)
		return result(a, plan, func() {
			a.printf("Backing up %s.\nKeeping %s.", describePlan(plan), plan.Keep)
			a.printExcludes(plan)
			if until := d.PausedUntil(); !until.IsZero() {
				a.printf("Paused until %s.", until.Local().Format(time.DateTime))
			}
		})
	})
	flags.add(cmd)
	addPolicyFlags(cmd, &flags.keep)
	cmd.Flags().Var(&flags.every, "every", "the time between backups")
	cmd.Flags().Var(&flags.pause, "pause", "make no automatic backup for this long; 0 ends a pause")
	cmd.Flags().BoolVar(&flags.off, "off", false, "stop backing up automatically")
	cmd.Flags().BoolVar(&flags.resume, "resume", false, "start the schedule that 'porch recover' brought back")
	return cmd
}

func (a *app) printExcludes(plan schedule.Plan) {
	if left := slices.Concat(plan.ExcludeFiles, plan.Excludes); len(left) > 0 {
		a.printf("Excludes: %s", printableList(schedule.Convert[string](left)))
	}
	if plan.DefaultExcludes {
		a.printf("The system's caches, temporary files and trash are left out; `porch schedule --default-excludes=false` takes them too.")
	}
}

// printPaused describes a schedule that a recovery has brought back.
func (a *app) printPaused(plan schedule.Plan) {
	if len(plan.Paused) == 0 {
		return
	}
	plan.Paths = plan.Paused
	a.printf("The recovered schedule is paused: %s.\nKeeping %s.", describePlan(plan), plan.Keep)
	a.printExcludes(plan)
	a.printf("Once your files are restored, start it with `porch schedule --resume`, or with `porch schedule FOLDER` if they are elsewhere now.")
}

// apply changes what the command line names, and reports whether it names anything.
func (f *scheduleFlags) apply(cmd *cobra.Command, paths []string, plan *schedule.Plan) (changed bool) {
	given := func(flag string) bool {
		changed = changed || cmd.Flags().Changed(flag)
		return cmd.Flags().Changed(flag)
	}
	list := func(texts []string) []schedule.Path {
		return schedule.Convert[schedule.Path](slices.DeleteFunc(texts, func(s string) bool { return s == "" }))
	}
	if len(paths) > 0 || f.off {
		plan.Paths = schedule.Convert[schedule.Path](paths)
		plan.Paused = nil
		changed = true
	}
	if given("exclude") {
		plan.Excludes = list(f.excludes)
	}
	if given("exclude-file") {
		plan.ExcludeFiles = list(expandHomeAll(f.excludeFiles))
	}
	if given("one-file-system") {
		plan.OneFileSystem = f.oneFileSystem
	}
	if given("keep-caches") {
		plan.KeepCaches = f.keepCaches
	}
	if given("default-excludes") {
		plan.DefaultExcludes = f.defaultExcludes
	}
	if given("download-cloud-files") {
		plan.DownloadCloud = f.downloadCloud
	}
	if given("every") {
		plan.Every = time.Duration(f.every)
	}
	for name, field := range policyCounts(&plan.Keep) {
		if given(name) {
			*field = *policyCounts(&f.keep)[name]
		}
	}
	return changed
}

func describePlan(p schedule.Plan) string {
	return fmt.Sprintf("%s every %s", printableList(schedule.Convert[string](p.Paths)), units.Duration(p.Every))
}
