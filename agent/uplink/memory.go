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

// memoryStore keeps the scheduler's memory in the state directory. That is a router's
// flash, so traffic is written only under a cap, once for each hundredth of it.
type memoryStore struct {
	path  string
	mu    sync.Mutex
	saved scheduler.Memory
}

func openMemoryStore(stateDir string, log zerolog.Logger) (*memoryStore, error) {
	m := &memoryStore{path: filepath.Join(stateDir, memoryFile)}
	saved, err := wire.Load[scheduler.Memory](m.path, memoryVersion)
	switch {
	case err == nil:
		m.saved = saved
	case errors.Is(err, wire.ErrNewer):
		return nil, err
	case !errors.Is(err, fs.ErrNotExist):
		log.Warn().Err(err).Msg("counting the month's traffic from zero")
	}
	return m, nil
}

// save writes the memory if enough has changed, or with exact if anything has.
func (m *memoryStore) save(memory func() scheduler.Memory, limit units.Size, exact bool) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	now := memory()
	if !worthSaving(m.saved, now, int64(limit), exact) {
		return nil
	}
	if err := wire.Save(m.path, memoryVersion, now); err != nil {
		return err
	}
	m.saved = now
	return nil
}

func worthSaving(old, now scheduler.Memory, limit int64, exact bool) bool {
	switch {
	case now.Paused != old.Paused || now.Until != old.Until:
		return true
	case limit == 0:
		return false
	case exact:
		return now != old
	case now.Month != old.Month:
		return true
	case old.Used >= limit:
		return false
	}
	return now.Used >= limit || now.Used-old.Used > limit/100
}
