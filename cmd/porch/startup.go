package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/porch-backup/porch/companion"
	"github.com/porch-backup/porch/companion/desktop"
	"github.com/porch-backup/porch/companion/schedule"
	"github.com/porch-backup/porch/internal/wake"
)

// A service manager reports success whether or not the program then runs, so the
// commands look for themselves, for this long.
const (
	serviceStartLimit = 15 * time.Second
	backupStartLimit  = 30 * time.Second
)

// pollUntil reports whether done becomes true within limit.
func pollUntil(ctx context.Context, limit time.Duration, done func() bool) bool {
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	for !done() {
		if !wake.Wait(ctx, 250*time.Millisecond) {
			return false
		}
	}
	return true
}

// whereItLogs tells a person where to read why the service fails.
func whereItLogs(service desktop.Service) string {
	if service.Log == "" {
		return "`journalctl --user -u porch` may say why"
	}
	return service.Log + " may say why"
}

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
	pollUntil(ctx, backupStartLimit, func() bool {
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
		return fmt.Errorf("the service has not begun the first backup; %s", whereItLogs(service))
	}
	return nil
}
