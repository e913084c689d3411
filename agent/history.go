package agent

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"time"

	"github.com/porch-backup/porch/internal/disk"
	"github.com/porch-backup/porch/internal/kv"
	"github.com/porch-backup/porch/internal/wake"
	"github.com/porch-backup/porch/internal/wire"
)

// The events and the rate chart are kept in one file on the data disk. It is written
// only while that disk is awake anyway, and never to the router's flash.
const (
	historyFile = "history"
	// awakeFor is how long after the index's last write the history may be written
	// too. It covers the events that follow from that write, and no disk spins down so soon.
	awakeFor = 15 * time.Second
	// settleTime without a write means that a transfer is over, so that its rates are complete.
	settleTime = 4 * time.Second
	// While writes go on, new events are saved at the next historyInterval, and the rates every rateSpacing.
	historyInterval = 500 * time.Millisecond
	rateSpacing     = time.Minute
)

// historyDue decides whether to save now, from the times since the index's last
// write and since the last attempt to save.
func historyDue(sinceWrite, sinceSave time.Duration, newEvents bool) bool {
	switch {
	case sinceWrite > awakeFor:
		return false
	case newEvents:
		return true
	case sinceWrite >= settleTime:
		return sinceSave > sinceWrite-settleTime // not yet saved since it settled
	}
	return sinceSave >= rateSpacing
}

// loadHistory reads the history in dir, and reports whether the file may be replaced.
func (a *Agent) loadHistory(dir string) bool {
	if !a.cfg.Web {
		return false // nothing is recorded
	}
	// A kill in the middle of a save leaves its temporary file.
	leftovers, _ := filepath.Glob(filepath.Join(dir, "."+historyFile+".*"))
	for _, path := range leftovers {
		_ = os.Remove(path)
	}
	err := a.reporting.events.Load(filepath.Join(dir, historyFile))
	if err != nil {
		a.log.Warn().Err(err).Msg("the status page lacks its earlier events and rates; backups are not affected")
	}
	return !errors.Is(err, wire.ErrNewer)
}

// keepHistory saves the history in dir when it is due, and once more when ctx ends,
// since closing the buffer wakes the disk.
func (a *Agent) keepHistory(ctx context.Context, dir string, index *kv.DB) {
	defer a.saveHistory(dir)
	lastWrite := time.Now() // opening the buffer was one
	lastSave := lastWrite.Add(-rateSpacing)
	version := index.Version()
	for wake.Wait(ctx, historyInterval) {
		if now := index.Version(); now != version {
			version = now
			lastWrite = time.Now()
		}
		if historyDue(time.Since(lastWrite), time.Since(lastSave), a.reporting.events.Unsaved()) {
			a.saveHistory(dir)
			lastSave = time.Now()
		}
	}
}

// saveHistory leaves alone a disk that has gone or stalled, or whose last room the index needs.
func (a *Agent) saveHistory(dir string) {
	if a.disk.absent.Load() != nil || a.disk.stalled.Load() != nil || a.disk.free.Load() < disk.Floor/2 {
		return
	}
	if err := a.reporting.events.Save(filepath.Join(dir, historyFile)); err != nil {
		a.log.Debug().Err(err).Msg("saving the events and rates")
	}
}
