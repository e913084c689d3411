package kv

import (
	"encoding/binary"
	"fmt"
	"os"
	"path/filepath"

	"github.com/porch-backup/porch/internal/wire"
)

// witnessName is a file beside badger's own, with the number of the last change.
// Badger ends its log at the first record that has rotted and says nothing, which
// takes the store back in time: a deletion that was undone would be made again.
// The file is written after each change and never synced, so it can only lag.
const witnessName = "CHANGES"

// openWitness is wire.ErrDamaged if the store is behind the file.
func (db *DB) openWitness() (err error) {
	path := filepath.Join(db.folder.Path, witnessName)
	all, _, err := sumTable.Load(db, nil)
	frame, _ := os.ReadFile(path) // a file that is absent or torn proves nothing
	if body, bad := wire.Unframe(recordVersion, frame); err == nil && bad == nil && len(body) == 4 {
		if lost := int32(binary.BigEndian.Uint32(body) - all[changes]); lost > 0 {
			err = fmt.Errorf("the store has lost its last %d changes: %w", lost, wire.ErrDamaged)
		}
	}
	if err == nil {
		db.witness, err = os.OpenFile(path, os.O_WRONLY|os.O_CREATE, 0o600)
	}
	return err
}

func (db *DB) testify(change uint32) {
	_, _ = db.witness.WriteAt(wire.Frame(recordVersion, binary.BigEndian.AppendUint32(nil, change)), 0) // it may lag
}
