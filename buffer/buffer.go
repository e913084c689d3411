package buffer

import (
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"github.com/porch-backup/porch/internal/atomicfile"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/disk"
	"github.com/porch-backup/porch/internal/kv"
	"github.com/porch-backup/porch/internal/wake"
	"github.com/porch-backup/porch/internal/wire"
)

// MinSize is the smallest buffer that works.
const MinSize = 4 << 20

// Config describes a buffer.
type Config struct {
	Dir  string
	Size int64
	Log  zerolog.Logger
}

// The folders of a buffer.
const (
	archivesDir = "archives" // the home's own
	blocksDir   = "blocks"   // other homes'
	partsDir    = "parts"    // blocks on their way in, which can be resumed
	tempDir     = "temp"     // emptied at each start
	indexDir    = "index"
)

// Buffer is an open buffer. It is safe for concurrent use.
type Buffer struct {
	dir     string
	log     zerolog.Logger
	index   *kv.DB
	ballast *disk.Ballast
	blocks  block.Dir
	started time.Time
	startAt Time
	epoch   uint64
	changed wake.Signal
	// diskInDoubt is set from an I/O error until the disk has been tried again.
	diskInDoubt atomic.Bool

	// write orders changes to the files and the index, and is held while the
	// disk works. mu guards the memory only, so that status never waits for it.
	write sync.Mutex
	meta  meta

	mu      sync.Mutex
	space   space
	totals  totals
	classes classification
	// checkAfter is when the catalogue is next worth checking.
	checkAfter time.Time
	// trashedAt is when an archive last went to the trash in this process.
	trashedAt time.Time
}

// Time is how long the gateway has run with this index. Unlike a date it cannot
// jump, so nothing can make a wait that is measured in it shorter.
type Time time.Duration

// Now returns the running time.
func (b *Buffer) Now() Time { return b.startAt + Time(time.Since(b.started)) }

// Since returns the running time that has passed since t.
func (b *Buffer) Since(t Time) time.Duration { return time.Duration(b.Now() - t) }

// meta is written along with every change.
type meta struct {
	Epoch uint64 `cbor:"1,keyasint"`
	Seq   uint64 `cbor:"2,keyasint"` // the last number given to a change or a want
	Now   Time   `cbor:"3,keyasint"`
}

// Open opens the buffer in a folder that exists and that no other process uses.
func Open(cfg Config) (*Buffer, error) {
	if cfg.Size < MinSize {
		return nil, fmt.Errorf("a buffer of %d bytes is too small; it needs at least 4 MiB", cfg.Size)
	}
	ballast := disk.OpenBallast(cfg.Dir, min(maxBallast, essentialFloor+cfg.Size/2))
	repay, _ := ballast.Lend(disk.IndexRoom)
	defer repay()
	if err := os.RemoveAll(filepath.Join(cfg.Dir, tempDir)); err != nil {
		return nil, err
	}
	for _, name := range []string{archivesDir, blocksDir, partsDir, tempDir} {
		if err := atomicfile.MkdirAll(filepath.Join(cfg.Dir, name)); err != nil {
			return nil, err
		}
	}
	// A process that was killed may have left files unsynced. They are about to be
	// reported as stored, so they must be durable first.
	err := errors.Join(
		atomicfile.SyncDir(cfg.Dir),
		atomicfile.SyncTree(filepath.Join(cfg.Dir, archivesDir)), atomicfile.SyncTree(filepath.Join(cfg.Dir, blocksDir)),
	)
	if err != nil {
		return nil, err
	}
	b, err := open(cfg, ballast)
	if errors.Is(err, wire.ErrDamaged) {
		cfg.Log.Warn().Err(err).Msg("the index is damaged; rebuilding it from the files")
		if err = DropIndex(cfg.Dir); err == nil {
			b, err = open(cfg, ballast)
		}
	}
	return b, err
}

func open(cfg Config, ballast *disk.Ballast) (*Buffer, error) {
	index, err := kv.OpenWithBallast(filepath.Join(cfg.Dir, indexDir), ballast)
	if err != nil {
		return nil, err
	}
	b := &Buffer{
		dir: cfg.Dir, log: cfg.Log, index: index, ballast: ballast, blocks: block.Dir(filepath.Join(cfg.Dir, blocksDir)),
		started: time.Now(), space: newSpace(cfg.Size), totals: newTotals(),
	}
	if err := b.start(); err != nil {
		return nil, errors.Join(err, index.Close())
	}
	return b, nil
}

func (b *Buffer) start() (err error) {
	b.meta, _, err = metaTable.Load(b.index, nil)
	if err != nil {
		return err
	}
	for b.meta.Epoch == 0 {
		var random [8]byte
		_, _ = rand.Read(random[:]) // never fails
		b.meta.Epoch = binary.BigEndian.Uint64(random[:])
	}
	b.startAt = b.meta.Now
	b.epoch = b.meta.Epoch
	// A disk that lies about syncing loses the last changes in a power cut. Other
	// homes have seen their numbers, so those must not be used again.
	b.meta.Seq += 1 << 32
	if err := b.load(); err != nil {
		return err
	}
	return b.SaveTime()
}

// Close saves the running time and closes the index.
func (b *Buffer) Close() error { return errors.Join(b.SaveTime(), b.index.Close()) }

// SaveTime makes the running time durable. Every change does so too; what a
// crash loses only makes waits longer.
func (b *Buffer) SaveTime() error {
	b.write.Lock()
	defer b.write.Unlock()
	return b.index.Update(b.saveMetaLocked)
}

func (b *Buffer) saveMetaLocked(txn kv.Txn) error {
	b.meta.Now = b.Now()
	return metaTable.Set(txn, nil, b.meta)
}

// Epoch changes whenever the index is made anew, and the numbers of its
// changes therefore start again.
func (b *Buffer) Epoch() uint64 { return b.epoch }

// Index lends the index to callers whose own notes must vanish with it. Their
// tables have capital letters, and are listed in tables.go.
func (b *Buffer) Index() *kv.DB { return b.index }

// Changed returns a channel that closes at the next change of content or room.
func (b *Buffer) Changed() <-chan struct{} { return b.changed.Next() }

func (b *Buffer) path(parts ...string) string {
	return filepath.Join(b.dir, filepath.Join(parts...))
}
