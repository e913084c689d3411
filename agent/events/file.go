package events

import (
	"errors"
	"io/fs"

	"github.com/porch-backup/porch/internal/wire"
)

const fileVersion = 1

// Load puts what Save wrote in an earlier process before what the log has. A missing
// file is no error. Once the log has loaded or saved, it has all that the file has, and
// Load does nothing.
func (l *Log) Load(path string) error {
	earlier, err := wire.Load[earlierRuns](path, fileVersion)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if !l.loaded {
		l.earlier = earlier
		l.loaded = true
	}
	return nil
}

// Save replaces the file with all that the log has. Readers never wait for the disk.
func (l *Log) Save(path string) error {
	l.mu.Lock()
	all := l.earlier.plus(l.thisRunLocked(), l.clockSet)
	changes := l.changes
	l.loaded = true
	l.mu.Unlock()

	if err := wire.Save(path, fileVersion, all); err != nil {
		return err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.savedChanges = changes
	return nil
}

// Unsaved reports whether there is an event that Save has not written, or the clock
// has been set since. The rates always have news, so they do not count.
func (l *Log) Unsaved() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.changes != l.savedChanges
}
