package kv

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"github.com/porch-backup/porch/internal/wire"
)

// counterName is a file beside badger's own, with the number of the last change.
// Badger ends its log at the first record that has rotted and says nothing, which
// takes the store back in time: a deletion that was undone would be made again.
// The file is written after each change and never synced, so it can only lag.
const counterName = "CHANGES"

// openCounter is wire.ErrDamaged if the store is behind the file, or may be.
func (db *DB) openCounter() error {
	all, _, err := sumTable.Load(db, nil)
	if err != nil {
		return err
	}
	path := filepath.Join(db.folder.Path, counterName)
	frame, _ := os.ReadFile(path) // a file that is absent or torn proves nothing
	body, bad := wire.Unframe(recordVersion, frame)
	// A power cut leaves it short or zero. If it has rotted, so may the log have.
	fullyWritten := len(frame) == len(counterFrame(0)) && slices.Max(frame) != 0
	if fullyWritten && errors.Is(bad, wire.ErrDamaged) {
		return fmt.Errorf("the store's %s file has rotted: %w", counterName, wire.ErrDamaged)
	}
	if bad == nil && len(body) == 4 {
		if lost := int32(binary.BigEndian.Uint32(body) - all[changes]); lost > 0 {
			return fmt.Errorf("the store has lost its last %d changes: %w", lost, wire.ErrDamaged)
		}
	}
	db.counter, err = os.OpenFile(path, os.O_WRONLY|os.O_CREATE, 0o600)
	return err
}

func counterFrame(change uint32) []byte {
	return wire.Frame(recordVersion, binary.BigEndian.AppendUint32(nil, change))
}

func (db *DB) writeCounter(change uint32) {
	_, _ = db.counter.WriteAt(counterFrame(change), 0) // it may lag
}
