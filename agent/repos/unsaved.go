package repos

import (
	"errors"
	"slices"
	"strings"
	"sync"

	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/kv"
)

// maxUnsaved is for all repositories together, since each lock may cost maxLockSize.
const maxUnsaved = 32

// unsavedLocks are the changes to restic's locks that the disk was too full for. restic
// takes a lock even to list or restore, which must work on any disk. A restart forgets them,
// but by then a live restic has at most five minutes until it writes its lock again.
// The zero value is ready.
type unsavedLocks struct {
	mu      sync.Mutex
	changes map[string]*lock // by key in lockTable; nil for a deletion
}

// note is given the result of writing a change to the index. It keeps the change if there
// was no room for it, and returns what restic should be told.
func (u *unsavedLocks) note(key []byte, record *lock, written error) error {
	u.mu.Lock()
	defer u.mu.Unlock()
	if written == nil {
		delete(u.changes, string(key))
	}
	if !errors.Is(written, kv.ErrNoRoom) {
		return written
	}
	if len(u.changes) >= maxUnsaved {
		return written
	}
	if u.changes == nil {
		u.changes = map[string]*lock{}
	}
	u.changes[string(key)] = record
	return nil
}

func (u *unsavedLocks) get(key []byte) (record *lock, changed bool) {
	u.mu.Lock()
	defer u.mu.Unlock()
	record, changed = u.changes[string(key)]
	return record, changed
}

// apply corrects the index's listing of one repository's locks.
func (u *unsavedLocks) apply(prefix string, saved []lockInfo) []lockInfo {
	u.mu.Lock()
	defer u.mu.Unlock()
	for key, record := range u.changes {
		hash, ours := strings.CutPrefix(key, prefix)
		if !ours {
			continue
		}
		name := archive.Hash([]byte(hash))
		saved = slices.DeleteFunc(saved, func(l lockInfo) bool { return l.name == name })
		if record != nil {
			saved = append(saved, lockInfo{name, int64(len(record.Content)), record.Arrived})
		}
	}
	return saved
}
