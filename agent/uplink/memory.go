package uplink

import (
	"errors"
	"io/fs"
	"path/filepath"
	"sync"

	"github.com/rs/zerolog"

	"github.com/porch-backup/porch/internal/units"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/scheduler"
)

const (
	memoryFile    = "line"
	memoryVersion = 1
)

// keeper keeps the scheduler's memory in the state directory. That is a router's
// flash, so traffic is written only under a cap, once for each hundredth of it.
type keeper struct {
	path  string
	mu    sync.Mutex
	saved scheduler.Memory
}

func openKeeper(stateDir string, log zerolog.Logger) (*keeper, error) {
	d := &keeper{path: filepath.Join(stateDir, memoryFile)}
	saved, err := wire.Load[scheduler.Memory](d.path, memoryVersion)
	switch {
	case err == nil:
		d.saved = saved
	case errors.Is(err, wire.ErrNewer):
		return nil, err
	case !errors.Is(err, fs.ErrNotExist):
		log.Warn().Err(err).Msg("counting the month's traffic from zero")
	}
	return d, nil
}

// keep saves the memory if enough has changed, or with exact if anything has.
func (d *keeper) keep(memory func() scheduler.Memory, limit units.Size, exact bool) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	now, old, most := memory(), d.saved, int64(limit)
	counted := now.Month != old.Month || now.Used-old.Used > most/100 && old.Used < most ||
		now.Used >= most && old.Used < most || exact && now != old
	if now.Paused == old.Paused && now.Until == old.Until && (limit == 0 || !counted) {
		return nil
	}
	if err := wire.Save(d.path, memoryVersion, now); err != nil {
		return err
	}
	d.saved = now
	return nil
}
