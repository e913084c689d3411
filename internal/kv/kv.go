// Package kv is badger, set up so that it is safe on a 32-bit router, with
// typed tables whose records carry their own checksums.
//
// Locks are taken in the order DB.open, DB.write, the ballast's.
// The only goroutines are badger's own,
// which flush and compact its tables.
package kv

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime/debug"
	"sync"
	"syscall"

	"github.com/dgraph-io/badger/v4"
	"github.com/dgraph-io/badger/v4/options"

	"github.com/porch-backup/porch/internal/atomicfile"
	"github.com/porch-backup/porch/internal/disk"
	"github.com/porch-backup/porch/internal/fault"
	"github.com/porch-backup/porch/internal/wire"
)

// Batch is how many records one Update can safely change, with a few keys each.
const Batch = 64

// maxValue keeps every value in the tree. Badger's value log needs collecting,
// and answers a failed read with an empty value.
const maxValue = 32 << 10

// badgerOptions returns the same options on every CPU. On 32 bits the allocator under
// badger hands out memory twice once a table builder outgrows its first buffer,
// which silently empties the table. These sizes keep every builder within that
// buffer; a fourth table in level 0 would allow a compaction that does not.
func badgerOptions(dir string) badger.Options {
	o := badger.DefaultOptions(dir)
	o.MemTableSize = logSize
	o.NumMemtables = 1
	o.BaseTableSize = 1 << 20
	o.TableSizeMultiplier = 1
	o.NumLevelZeroTables = 2
	o.NumLevelZeroTablesStall = 3
	o.BaseLevelSize = 4 << 20
	o.ValueLogFileSize = 1 << 20
	o.ValueThreshold = maxValue + 1
	o.NumCompactors = 2
	o.Compression = options.None
	o.BlockCacheSize = 0
	o.MetricsEnabled = false
	o.ChecksumVerificationMode = options.OnBlockRead // removeTornFiles checks whole tables
	o.SyncWrites = true
	o.DetectConflicts = false // updates run one at a time
	o.Logger = nil
	return o
}

// DB is an open store. Every Update is durable when it returns.
type DB struct {
	badger  *badger.DB
	folder  *disk.Anchor
	ballast *disk.Ballast // may be nil
	log     logState
	counter *os.File // see counterName
	write   sync.Mutex
	open    sync.RWMutex // held for reading by each transaction, so that Close waits
	closed  bool

	damaged     chan struct{}
	markDamaged func() // closes damaged
}

// Open opens the store in dir, or makes it. A store that cannot be read is
// wire.ErrDamaged. The caller must see to it that no other process uses dir.
func Open(dir string) (*DB, error) { return OpenWithBallast(dir, nil) }

// OpenWithBallast is Open for a store that goes on working on a full disk, by borrowing
// the room for each write.
func OpenWithBallast(dir string, ballast *disk.Ballast) (*DB, error) {
	repay, short := ballast.Lend(disk.IndexRoom)
	defer repay()
	if short {
		defer ballast.Extend(flushTime) // badger flushes the logs that it finds
	}
	if err := atomicfile.MkdirAll(dir); err != nil {
		return nil, err
	}
	// Through an anchor, badger also cannot walk its folder, as it would every
	// minute, which can wake a sleeping disk.
	folder, err := disk.NewAnchor(dir)
	if err != nil {
		return nil, err
	}
	db := &DB{folder: folder, ballast: ballast, damaged: make(chan struct{})}
	db.markDamaged = sync.OnceFunc(func() { close(db.damaged) })
	if err = db.writable(); err == nil {
		db.badger, err = openBadger(dir, folder.Path)
	}
	if err != nil {
		return nil, errors.Join(err, folder.Close())
	}
	if err = db.Check(); err == nil {
		err = db.openCounter()
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("opening the store in %s: %w", dir, err), db.Close())
	}
	if ballast != nil {
		db.noteNewLog()
	}
	return db, nil
}

func openBadger(name, dir string) (*badger.DB, error) {
	// Should some damage still make badger panic, only the next start can notice.
	// One unfinished start may just have been a power cut.
	attempts := filepath.Join(dir, "OPENING")
	failed, _ := os.ReadFile(attempts) // usually absent
	if len(failed) >= 2 {
		return nil, fmt.Errorf("the store in %s crashed twice while opening: %w", name, wire.ErrDamaged)
	}
	if err := atomicfile.Write(attempts, append(failed, '.')); err != nil {
		return nil, err
	}
	removeTornFiles(dir)
	db, err := badger.Open(badgerOptions(dir))
	if err != nil {
		return nil, errors.Join(fmt.Errorf("opening the store in %s: %w: %w", name, wire.ErrDamaged, err), os.Remove(attempts))
	}
	if err := os.Remove(attempts); err != nil {
		return nil, errors.Join(err, db.Close())
	}
	return db, nil
}

// Close waits for transactions under way. Later ones fail. On a disk that is
// full or gone badger would crash or retry for ever, so it is left open until
// the process ends; every Update is in its log already.
func (db *DB) Close() error {
	db.open.Lock()
	defer db.open.Unlock()
	if db.closed {
		return nil
	}
	db.closed = true
	defer db.counter.Close() // nil if Open has failed
	repay, _, err := db.borrowRoom()
	if err != nil {
		return fmt.Errorf("%w: %w", ErrLeftOpen, err)
	}
	defer repay()
	disk.WaitWhileFrozen(db.counter) // as in Update
	return errors.Join(db.badger.Close(), db.folder.Close())
}

// ErrLeftOpen means that this process cannot open the store again.
var ErrLeftOpen = errors.New("the store could not be closed")

// ErrNoRoom refuses a change that might not fit on the disk.
var ErrNoRoom = wire.Unavailable.Errorf("the disk is full; free some space on it")

// writable must pass before each write. Badger writes through mapped files, so a disk
// that is full or gone kills the process with SIGBUS instead of giving an error.
func (db *DB) writable() error {
	free, _, err := disk.Space(db.folder.Path)
	if err != nil {
		return err
	}
	if free < disk.IndexRoom {
		return ErrNoRoom
	}
	return db.present()
}

// present fails if the disk has gone.
func (db *DB) present() error {
	// A file system that has lost its device still lists files, but opens none.
	f, err := os.Open(filepath.Join(db.folder.Path, badger.ManifestFilename))
	if errors.Is(err, fs.ErrNotExist) && db.badger == nil {
		return nil
	} else if err != nil {
		return err
	}
	return f.Close()
}

// recoverFault, deferred, turns a failed read of a mapped table into an error, and has
// the store checked.
func (db *DB) recoverFault(err *error, panicOnFault bool) {
	debug.SetPanicOnFault(panicOnFault)
	cause := recover()
	if _, fault := cause.(interface{ Addr() uintptr }); fault {
		db.markDamaged()
		*err = fmt.Errorf("reading the store: %w", syscall.EIO)
	} else if cause != nil {
		panic(cause)
	}
}

// Txn is a transaction. Transactions may not be nested.
type Txn struct {
	badger *badger.Txn
	// removed is what an Update has taken out of the sums, less what it has put in.
	removed sums
	// size is an upper bound on what an Update adds to the log.
	size *int
}

// View reads from one consistent state.
func (db *DB) View(read func(Txn) error) (err error) {
	defer db.recoverFault(&err, debug.SetPanicOnFault(true))
	db.open.RLock()
	defer db.open.RUnlock()
	if db.closed {
		return badger.ErrDBClosed
	}
	return db.noteDamage(db.badger.View(func(txn *badger.Txn) error { return read(Txn{badger: txn}) }))
}

// Update makes all of a change or none. Updates run one at a time.
func (db *DB) Update(change func(Txn) error) (err error) {
	defer db.recoverFault(&err, debug.SetPanicOnFault(true))
	db.open.RLock()
	defer db.open.RUnlock()
	if db.closed {
		return badger.ErrDBClosed
	}
	db.write.Lock()
	defer db.write.Unlock()
	inner := db.badger.NewTransaction(true)
	defer inner.Discard()
	txn := Txn{badger: inner, removed: sums{}, size: new(entryOverhead)} // one entry ends a transaction
	err = change(txn)
	if err != nil || len(txn.removed) == 0 {
		return db.noteDamage(err)
	}
	number, err := txn.saveSums()
	if err != nil {
		return db.noteDamage(err)
	}
	done, err := db.makeRoom(*txn.size)
	if err != nil {
		return err
	}
	defer done()
	if err := fault.Commit(db.folder.Path); err != nil {
		return err
	}
	// Badger writes to mapped memory. On a frozen disk that blocks outside any system call,
	// where the runtime cannot stop the goroutine, and the next collection then stops the
	// whole process. Waiting in a system call first leaves only a brief window for that.
	disk.WaitWhileFrozen(db.counter)
	if err := inner.Commit(); err != nil {
		return err
	}
	db.writeCounter(number)
	return nil
}
