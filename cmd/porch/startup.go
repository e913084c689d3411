package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/porch-backup/porch/cmd/porch/internal/ops"
	"github.com/porch-backup/porch/companion"
	"github.com/porch-backup/porch/companion/schedule"
)

// backupStartLimit is how long setup waits to see the service begin the first backup.
const backupStartLimit = 30 * time.Second

// firstBackup is how far the service has got with a new plan.
type firstBackup uint8

const (
	firstBackupPending firstBackup = iota
	firstBackupRunning
	firstBackupDone
	firstBackupFailed
)

func judgeFirstBackup(plan schedule.Plan, h schedule.History, underway *companion.Underway) firstBackup {
	attempted := h.Plan.Equal(plan.Since)
	switch {
	case attempted && h.Error != "":
		return firstBackupFailed
	case attempted:
		return firstBackupDone
	// A backup is also underway while it looks for a gateway that it will not find.
	case underway != nil && (underway.BytesDone > 0 || underway.BytesTotal > 0):
		return firstBackupRunning
	}
	return firstBackupPending
}

// startInBackground installs the service, and returns nil only if that is seen to
// make the first backup.
func (a *app) startInBackground(ctx context.Context, f companion.Folders, plan schedule.Plan) error {
	service, running, err := a.installService(ctx, f)
	if err != nil {
		return err
	}
	if !running {
		return errors.New("until the service runs, no backup is made automatically")
	}
	var state firstBackup
	ops.PollUntil(ctx, backupStartLimit, func() bool {
		state = judgeFirstBackup(plan, f.History(), f.Underway())
		return state != firstBackupPending
	})
	for _, warning := range f.Warnings() {
		a.note(warning)
	}
	switch state {
	case firstBackupRunning:
		a.printf("The first backup is running. `porch status` shows how far it is.")
	case firstBackupDone:
		a.printf("The first backup is on the gateway. `porch status` shows how safe it is.")
	case firstBackupFailed:
		return fmt.Errorf("the service runs, but its first backup failed: %s", f.History().Error)
	default:
		return fmt.Errorf("the service has not begun the first backup; %s", ops.WhereItLogs(service))
	}
	return nil
}
