// Package kv is badger, set up so that it is safe on a 32-bit router, with
// typed tables whose records carry their own checksums.
package kv

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"sync"

	"github.com/dgraph-io/badger/v4"
	"github.com/dgraph-io/badger/v4/options"

	"github.com/porch-backup/porch/internal/atomicfile"
	"github.com/porch-backup/porch/internal/wire"
)

// Batch is how many records one Update can safely change, with a few keys each.
const Batch = 64

// maxValue keeps every value in the tree. Badger's value log needs collecting,
// and answers a failed read with an empty value.
const maxValue = 32 << 10

// tuned returns the same options on every CPU. On 32 bits the allocator under
// badger hands out memory twice once a table builder outgrows its first buffer,
// which silently empties the table. These sizes keep every builder within that
// buffer; a fourth table in level 0 would allow a compaction that does not.
func tuned(dir string) badger.Options {
	o := badger.DefaultOptions(dir)
	o.MemTableSize, o.BaseTableSize = 1<<20, 1<<20
	o.TableSizeMultiplier, o.NumMemtables = 1, 1
	o.NumLevelZeroTables, o.NumLevelZeroTablesStall = 2, 3
	o.BaseLevelSize, o.ValueLogFileSize = 4<<20, 1<<20
	o.ValueThreshold = maxValue + 1
	o.NumCompactors = 2
	o.Compression, o.BlockCacheSize, o.MetricsEnabled = options.None, 0, false
	o.ChecksumVerificationMode = options.OnTableAndBlockRead
	o.SyncWrites, o.DetectConflicts, o.Logger = true, false, nil
	return o
}

// DB is an open store. Every Update is durable when it returns.
type DB struct {
	badger *badger.DB
	write  sync.Mutex
	open   sync.RWMutex // held for reading by each transaction, so that Close waits
}

// Open opens the store in dir, or makes it. A store that cannot be read is
// wire.ErrDamaged. The caller must see to it that no other process uses dir.
func Open(dir string) (*DB, error) {
	if err := atomicfile.MkdirAll(dir); err != nil {
		return nil, err
	}
	// A torn table makes badger panic in a goroutine of its own, so only the
	// next start can notice. One unfinished start may just have been a power cut.
	attempts := filepath.Join(dir, "OPENING")
	failed, _ := os.ReadFile(attempts) // usually absent
	if len(failed) >= 2 {
		return nil, fmt.Errorf("the store in %s crashed twice while opening: %w", dir, wire.ErrDamaged)
	}
	if err := atomicfile.Write(attempts, append(failed, '.')); err != nil {
		return nil, err
	}
	removeEmptyLogs(dir)
	db, err := badger.Open(tuned(dir))
	if err != nil {
		return nil, errors.Join(fmt.Errorf("opening the store in %s: %w: %w", dir, wire.ErrDamaged, err), os.Remove(attempts))
	}
	if err := os.Remove(attempts); err != nil {
		return nil, errors.Join(err, db.Close())
	}
	return &DB{badger: db}, nil
}

// removeEmptyLogs clears what a crash leaves when badger was deleting a file.
func removeEmptyLogs(dir string) {
	entries, _ := os.ReadDir(dir) // badger reports a folder that cannot be read
	for _, entry := range entries {
		ext := filepath.Ext(entry.Name())
		if info, err := entry.Info(); err == nil && info.Size() == 0 && (ext == ".mem" || ext == ".vlog") {
			_ = os.Remove(filepath.Join(dir, entry.Name()))
		}
	}
}

// Close waits for transactions under way. Later ones fail.
func (db *DB) Close() error {
	db.open.Lock()
	defer db.open.Unlock()
	return db.badger.Close()
}

// Txn is a transaction. Transactions may not be nested.
type Txn struct{ badger *badger.Txn }

// View reads from one consistent state.
func (db *DB) View(read func(Txn) error) error {
	db.open.RLock()
	defer db.open.RUnlock()
	return db.badger.View(func(txn *badger.Txn) error { return read(Txn{txn}) })
}

// Update makes all of a change or none. Updates run one at a time.
func (db *DB) Update(change func(Txn) error) error {
	db.open.RLock()
	defer db.open.RUnlock()
	db.write.Lock()
	defer db.write.Unlock()
	return db.badger.Update(func(txn *badger.Txn) error { return change(Txn{txn}) })
}
