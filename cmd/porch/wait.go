package main

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/spf13/cobra"

	"github.com/porch-backup/porch/cmd/porch/internal/ops"
	"github.com/porch-backup/porch/companion"
	"github.com/porch-backup/porch/companion/progress"
	"github.com/porch-backup/porch/companion/snapshot"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/units"
	"github.com/porch-backup/porch/lan"
)

var stageNames = []string{"buffered", "offsite", "safe", "offloaded"}

type stageFlag archive.Stage

func (s stageFlag) String() string { return archive.Stage(s).String() }
func (stageFlag) Type() string     { return "STAGE" }

func (s *stageFlag) Set(text string) error {
	stage, err := archive.ParseStage(text)
	*s = stageFlag(stage)
	return err
}

func (a *app) waitCommand() *cobra.Command {
	var timeout units.Duration
	var stage stageFlag
	cmd := &cobra.Command{
		Use:   "wait STAGE",
		Short: "Wait until all backups have reached a stage",
		Long: `Waits until everything this computer has backed up has reached a stage:

  buffered   on the gateway at home
  offsite    enough of it is in other homes to survive the loss of this one
  safe       all its redundancy is in other homes
  offloaded  those homes have passed it on to their computers`,
		Example:   "  porch wait safe --timeout 2h",
		ValidArgs: stageNames,
		Args:      cobra.MatchAll(cobra.ExactArgs(1), func(_ *cobra.Command, args []string) error { return stage.Set(args[0]) }),
		RunE: a.onDevice(func(ctx context.Context, d *companion.Device, _ []string) error {
			if timeout > 0 {
				var cancel context.CancelFunc
				ctx, cancel = context.WithTimeout(ctx, time.Duration(timeout))
				defer cancel()
			}
			status, err := a.wait(ctx, d, archive.Stage(stage), nil)
			timedOut := err != nil && errors.Is(ctx.Err(), context.DeadlineExceeded)
			if refusal := ops.RefusalIn(err); timedOut && refusal != nil {
				return fmt.Errorf("timed out after %s: %w", timeout, refusal)
			}
			if timedOut {
				err = fmt.Errorf("timed out after %s, with %s of %s %s", timeout, size(status.Bytes.AtLeast(archive.Stage(stage))), size(status.Bytes.Total()), stage)
				if status.Waiting != "" {
					err = fmt.Errorf("%w: %s", err, status.Waiting)
				}
			}
			if err != nil {
				return err
			}
			return result(a, status, func() {
				a.printf("All %s is %s.", size(status.Bytes.Total()), stage)
				if status.Protection.UnknownBytes > 0 {
					a.printf("%s", harmless(offsiteCaveat(status)))
				}
			})
		}),
	}
	cmd.Flags().Var(&timeout, "timeout", "fail after this long (default: never)")
	return cmd
}

// wait returns the last status that it saw.
func (a *app) wait(ctx context.Context, d *companion.Device, stage archive.Stage, s *snapshot.Snapshot) (last lan.Status, err error) {
	var mu sync.Mutex
	stop := func() {}
	track := sync.OnceFunc(func() {
		stop = a.display.Track(func() progress.State {
			mu.Lock()
			defer mu.Unlock()
			return progress.State{Done: last.Bytes.AtLeast(stage), Total: last.Bytes.Total(), Detail: "until " + stage.String()}
		})
	})
	err = d.Wait(ctx, stage, s, func(status lan.Status) {
		if status.Bytes.Unreachable > 0 && status.Waiting != "" {
			status.Waiting += " (`porch check` names the snapshots that need what is unreachable, and `porch prune` drops it once none does)"
		}
		mu.Lock()
		last = status
		mu.Unlock()
		track()
		if status.Bytes.Lowest() < stage {
			a.display.Waiting(status.Waiting)
		}
	})
	stop()
	return last, err
}
