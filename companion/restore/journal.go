package restore

import (
	"encoding/binary"
	"os"

	"github.com/porch-backup/porch/companion/internal/ownership"
	"github.com/porch-backup/porch/companion/pack"
	"github.com/porch-backup/porch/companion/tree"
)

// journal notes the folders that a restore makes or disturbs, before it does so.
// After a kill, the next run could not otherwise tell a folder that still lacks
// its metadata from one that was there before and must stay as it is.
//
// Only folders' modes and times depend on it, so it is not synced, and its
// failures are ignored. The zero value remembers nothing.
type journal struct {
	file *os.File
	// These are from earlier runs.
	made      map[string]bool
	disturbed map[string]folderState
}

// A record is its kind, the folder's path and, if disturbed, its state before.
const (
	recordMade = iota + 1
	recordDisturbed
)

func openJournal(path string) journal {
	if path == "" {
		return journal{}
	}
	j := journal{made: map[string]bool{}, disturbed: map[string]folderState{}}
	content, _ := os.ReadFile(path)
	var intact int64
	for records := pack.Scan(content); records.More(); {
		record := records.Bytes()
		if records.Err() != nil || !j.load(record) {
			break
		}
		intact += int64(len(pack.AppendBytes(nil, record)))
	}
	if intact < int64(len(content)) {
		_ = os.Truncate(path, intact) // a torn record would hide those that follow it
	}
	j.file, _ = os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	ownership.Inherit(path)
	return j
}

func (j journal) load(record []byte) bool {
	s := pack.Scan(record)
	kind := s.Uint64()
	path := string(s.Bytes())
	switch {
	case kind == recordMade && s.Err() == nil:
		j.made[path] = true
	case kind == recordDisturbed:
		state := folderState{s.UpTo(0o7777), tree.Time{Seconds: s.Int64(), Nanos: s.UpTo(1e9 - 1)}}
		if _, known := j.disturbed[path]; !known && s.Err() == nil {
			j.disturbed[path] = state
		}
	default:
		return false
	}
	return s.Err() == nil
}

func (j journal) wasMade(path string) bool { return j.made[path] }

func (j journal) stateBefore(path string) (folderState, bool) {
	state, ok := j.disturbed[path]
	return state, ok
}

// addMade stands for the folder and all the folders in it.
func (j journal) addMade(path string) { j.add(pack.AppendBytes([]byte{recordMade}, path)) }

func (j journal) addDisturbed(path string, before folderState) {
	record := pack.AppendBytes([]byte{recordDisturbed}, path)
	record = pack.AppendNumbers(record, before.mode)
	record = binary.AppendVarint(record, before.modified.Seconds)
	j.add(pack.AppendNumbers(record, before.modified.Nanos))
}

func (j journal) add(record []byte) {
	if j.file != nil {
		_, _ = j.file.Write(pack.AppendBytes(nil, record))
	}
}

// close removes the journal if every folder in it has been finished.
func (j journal) close(finished bool) {
	if j.file == nil {
		return
	}
	_ = j.file.Close()
	if finished {
		_ = os.Remove(j.file.Name())
	}
}
