package repos

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"io"
	"slices"

	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/kv"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/lan/restic"
)

const (
	// maxLockSize is a hundred times what restic writes.
	maxLockSize = 24 << 10
	// maxLocks is per repository. Live locks are rewritten every 5 minutes, so the
	// oldest of so many was left by a restic that died.
	maxLocks = 128
)

type lock struct {
	Content []byte      `cbor:"1,keyasint"`
	Arrived buffer.Time `cbor:"2,keyasint"`
}

// lockTable is in the buffer's index. There a lock needs no room, never leaves
// the gateway, and outlasts a restart, so that no prune can begin under a backup.
const lockTable kv.Table[lock] = 'K'

// locks is one repository's.
type locks struct {
	buffer  *buffer.Buffer
	prefix  string
	unsaved *unsavedLocks
}

func (v view) locks() locks { return locks{v.Buffer, string(v.vault) + "\x00", &v.repos.unsavedLocks} }

func (l locks) key(name archive.Hash) []byte { return append([]byte(l.prefix), name[:]...) }

func (l locks) get(name archive.Hash) ([]byte, error) {
	if record, changed := l.unsaved.get(l.key(name)); changed {
		if record == nil {
			return nil, errNoFile
		}
		return record.Content, nil
	}
	record, found, err := lockTable.Load(l.buffer.Index(), l.key(name))
	if err == nil && !found {
		err = errNoFile
	}
	return record.Content, err
}

func (l locks) read(name archive.Hash, send func(io.ReaderAt)) error {
	content, err := l.get(name)
	if err == nil {
		send(bytes.NewReader(content))
	}
	return err
}

type lockInfo struct {
	name    archive.Hash
	size    int64
	arrived buffer.Time
}

func (l locks) scan(txn kv.Txn) (all []lockInfo, err error) {
	err = lockTable.Scan(txn, []byte(l.prefix), nil, func(key []byte, record lock) error {
		all = append(all, lockInfo{archive.Hash(key[len(l.prefix):]), int64(len(record.Content)), record.Arrived})
		return nil
	})
	return all, err
}

func (l locks) list(visit func(archive.Hash, int64) error) error {
	var all []lockInfo
	err := l.buffer.Index().View(func(txn kv.Txn) (err error) {
		all, err = l.scan(txn)
		return err
	})
	all = l.unsaved.apply(l.prefix, all)
	for i := 0; err == nil && i < len(all); i++ {
		err = visit(all[i].name, all[i].size)
	}
	return err
}

func (l locks) put(name archive.Hash, size int64, body io.Reader) error {
	if size > maxLockSize {
		return wire.TooLarge.Errorf("no lock may be larger than 24 KiB")
	}
	content, err := io.ReadAll(io.LimitReader(body, size))
	if err != nil {
		return err
	}
	if sha256.Sum256(content) != name {
		return restic.ErrWrongHash
	}
	record := lock{content, l.buffer.Now()}
	err = l.buffer.Index().Update(func(txn kv.Txn) error {
		all, err := l.scan(txn)
		if err == nil && len(all) >= maxLocks {
			oldest := slices.MinFunc(all, func(a, b lockInfo) int { return cmp.Compare(a.arrived, b.arrived) })
			err = lockTable.Delete(txn, l.key(oldest.name))
		}
		if err != nil {
			return err
		}
		return lockTable.Set(txn, l.key(name), record)
	})
	return l.unsaved.note(l.key(name), &record, err)
}

func (l locks) delete(name archive.Hash) error {
	err := l.buffer.Index().Update(func(txn kv.Txn) error { return lockTable.Delete(txn, l.key(name)) })
	return l.unsaved.note(l.key(name), nil, err)
}
