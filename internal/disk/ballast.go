package disk

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/porch-backup/porch/internal/fault"
)

const (
	ballastName = "porch-ballast"

	// IndexRoom must be free while the index is written: enough for a new log and a compaction.
	IndexRoom = 12 << 20

	// growAbove is what a ballast leaves free when it takes space that it never had, so that
	// it cannot itself make the disk count as full.
	growAbove = Floor + 4<<20
	// slack is left even when it takes back a loan, for the file system's own records.
	slack = 256 << 10
	// zerosAtOnce bounds one Refill where space can be taken only by writing.
	zerosAtOnce = 16 << 20
)

// Ballast is a file that holds space back from whatever else fills the disk. It lends
// that space to the writes that reading and deleting need, and takes it back afterwards.
// A nil Ballast lends nothing.
type Ballast struct {
	dir  string
	size int64
	held atomic.Int64

	mu       sync.Mutex // held while the disk works
	owed     int64      // lent, and not yet taken back
	loans    int        // under way
	notUntil time.Time  // when loans may next be taken back
	byZeros  bool       // the file system cannot allocate without writing
}

// OpenBallast finds a folder's ballast, which Refill makes as large as most or a fifth of
// the disk, whichever is less. It writes nothing.
func OpenBallast(dir string, most int64) *Ballast {
	if fault.Installed() {
		return nil // no file changes the free space of a made-up disk
	}
	_, total, _ := Space(dir) // on a disk that cannot be measured, the size is 0
	b := &Ballast{dir: dir, size: min(most, total/5) &^ (1<<20 - 1)}
	b.held.Store(ballastIn(dir))
	if b.Held() > 0 {
		b.owed = min(max(0, b.size-b.Held()), IndexRoom) // the last process borrowed to close its index
	}
	return b
}

func ballastIn(dir string) int64 {
	info, err := os.Stat(filepath.Join(dir, ballastName))
	if err != nil {
		return 0
	}
	return allocated(info)
}

// Size returns what the ballast holds when it is whole.
func (b *Ballast) Size() int64 {
	if b == nil {
		return 0
	}
	return b.size
}

// Held returns what it could lend now. It reads no disk.
func (b *Ballast) Held() int64 {
	if b == nil {
		return 0
	}
	return b.held.Load()
}

// Lend gives up as much as it takes for so many bytes of the disk to be free, or all that
// it has, until repay is called. The caller must measure whether that was enough. short
// reports whether the ballast has given up anything, for this loan or another.
func (b *Ballast) Lend(free int64) (repay func(), short bool) {
	if b == nil {
		return func() {}, false
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	b.loans++
	held := b.Held()
	if now, _, err := Space(b.dir); err == nil && now < free && held > 0 {
		_ = b.resizeLocked(max(0, held-(free-now)-slack)) // the caller finds the disk full
		b.owed += held - b.Held()
	}
	return sync.OnceFunc(b.repay), b.owed > 0
}

// repay takes the space back at once, before another program can.
func (b *Ballast) repay() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.loans--
	if b.owed > 0 && !b.byZeros {
		_ = b.refillLocked() // or else the next Refill does it
	}
}

// Extend lets what is lent stay so for a while, for writes that go on in the background.
func (b *Ballast) Extend(by time.Duration) {
	if b == nil {
		return
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	b.notUntil = time.Now().Add(by)
}

// Refill grows the ballast as far as the disk allows. A whole one leaves the disk alone.
func (b *Ballast) Refill() error {
	if b.Held() >= b.Size() {
		return nil
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.refillLocked()
}

func (b *Ballast) refillLocked() error {
	free, _, err := Space(b.dir)
	if err != nil {
		return err
	}
	available := free - growAbove
	if b.loans == 0 && time.Now().After(b.notUntil) {
		available = max(available, min(b.owed, free-slack))
	}
	held := b.Held()
	growth := min(b.size-held, available)
	if growth < min(b.size-held, slack) || growth <= 0 {
		return nil
	}
	err = b.resizeLocked(held + growth)
	b.owed = max(0, min(b.owed-(b.Held()-held), b.size-b.Held()))
	return err
}

func (b *Ballast) resizeLocked(size int64) (err error) {
	f, err := os.OpenFile(filepath.Join(b.dir, ballastName), os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return err
	}
	defer func() {
		err = errors.Join(err, f.Close())
		b.held.Store(ballastIn(b.dir))
	}()
	info, err := f.Stat()
	if err != nil {
		return err
	}
	if size < b.Held() {
		// Allocated space may lie beyond the file's end. The first call then only moves the
		// end, and the second frees what is past it. Others can use it once that is durable.
		return errors.Join(f.Truncate(size), f.Truncate(size), fault.Sync(f))
	}
	if !b.byZeros {
		if err := allocate(f, size); !errors.Is(err, errors.ErrUnsupported) {
			return err
		}
		b.byZeros = true
	}
	_, err = io.CopyN(io.NewOffsetWriter(f, info.Size()), zeros{}, min(size-info.Size(), zerosAtOnce))
	return errors.Join(err, fault.Sync(f))
}

type zeros struct{}

func (zeros) Read(p []byte) (int, error) {
	clear(p)
	return len(p), nil
}
