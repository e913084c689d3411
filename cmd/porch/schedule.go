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
	every units.Duration
	keep  snapshot.Policy
	off   bool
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
  porch schedule --off`,
	}
	cmd.RunE = a.onDevice(func(_ context.Context, d *companion.Device, paths []string) error {
		plan, err := d.Plan()
		if err != nil && len(paths) == 0 && !flags.off {
			return err
		}
		if plan.Every == 0 {
			plan = schedule.Default()
		}
		if flags.apply(cmd, paths, &plan) {
			switch {
			case flags.off && len(paths) > 0:
				return usagef("--off takes no paths")
			case len(plan.Paths) == 0 && !flags.off:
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
		if len(plan.Paths) == 0 {
			return result(a, plan, func() { a.printf("Nothing is backed up automatically.") })
		}
		a.remindToRun(d.Folders)
		return result(a, plan, func() {
			a.printf("Backing up %s.\nKeeping %s.", describePlan(plan), plan.Keep)
			if left := append(plan.ExcludeFiles, plan.Excludes...); len(left) > 0 {
				a.printf("Excludes: %s", printableList(schedule.Convert[string](left)))
			}
		})
	})
	flags.add(cmd)
	addPolicyFlags(cmd, &flags.keep)
	cmd.Flags().Var(&flags.every, "every", "the time between backups")
	cmd.Flags().BoolVar(&flags.off, "off", false, "stop backing up automatically")
	return cmd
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
		changed = true
	}
	if given("exclude") {
		plan.Excludes = list(f.excludes)
	}
	if given("exclude-file") {
		plan.ExcludeFiles = list(f.excludeFiles)
	}
	if given("one-file-system") {
		plan.OneFileSystem = f.oneFileSystem
	}
	if given("keep-caches") {
		plan.KeepCaches = f.keepCaches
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
