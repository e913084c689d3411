package buffer

import (
	"context"
	"errors"
	"math"
	"time"

	"github.com/porch-backup/porch/internal/disk"
	"github.com/porch-backup/porch/internal/units"
	"github.com/porch-backup/porch/internal/wake"
	"github.com/porch-backup/porch/internal/wire"
)

// Why there is no room. The caller may try again after either.
var (
	ErrFull     = wire.Unavailable.Errorf("the gateway's buffer is full")
	ErrDiskFull = wire.Unavailable.Errorf("the gateway's disk is full; free some space on it")
)

const (
	// essentialFloor is what even an Essential need leaves to the index.
	essentialFloor = disk.IndexRoom + 4<<20
	// maxBallast has room beside that to gather an archive of the largest usual size.
	maxBallast = 96 << 20
)

// Need is a request for room.
type Need struct {
	Use  Use
	Size int64
	// Files is how many files share Size, if more than one.
	Files int
	// Want, if set, is the place in the queue of the archive that the room is
	// for. Archives wanted earlier are then not evicted for it.
	Want uint64
	// Patience is how long to wait for room.
	Patience time.Duration
	// Essential room is for reading a backup or for pruning one. On a full disk it comes
	// out of the ballast.
	Essential bool
	// OverFloors lets it take the floors of the other pools. It is for the small files
	// without which a full buffer could not be pruned.
	OverFloors bool
}

// Room is space that is promised to a transfer. Committing a file uses it up.
type Room struct {
	buffer *Buffer
	use    Use
	size   int64
	loan   *loan // nil unless the ballast gave the room
}

type loan struct{ repay func() }

// Reserve makes room, evicting the cache as far as it must. It never evicts the
// only copy of anything.
func (b *Buffer) Reserve(ctx context.Context, need Need) (*Room, error) {
	size := onDisk(need.Size) + int64(need.Files)*onDisk(1)
	if most := b.Usage().Size; size > most && need.Use != Kept {
		return nil, wire.TooLarge.Errorf("that needs %s of room, but the gateway's buffer_size is %s; raise it", units.Size(size), units.Size(most))
	}
	deadline := time.Now().Add(need.Patience)
	for {
		changed := b.Changed()
		free, _, err := disk.Space(b.dir)
		if err != nil {
			return nil, err
		}
		victim, err := b.claim(need, size, free)
		borrows := need.Essential && errors.Is(err, ErrDiskFull)
		if borrows {
			victim, err = b.claim(need, size, free+b.ballast.Held()+disk.Floor-essentialFloor)
		}
		// An eviction that the index could not record would leave it naming a file that has gone.
		if victim != nil && free+b.ballast.Held() < disk.IndexRoom {
			err = ErrDiskFull
		}
		switch {
		case err == nil && victim == nil:
			room := &Room{buffer: b, use: need.Use, size: size}
			if borrows {
				return b.borrowFor(room)
			}
			return room, nil
		case err == nil:
			if err := b.evict(*victim); err != nil {
				return nil, err
			}
		case time.Until(deadline) <= 0 || !b.await(ctx, need.Use, time.Until(deadline), changed):
			return nil, err
		}
	}
}

// borrowFor has the ballast free what room was promised.
func (b *Buffer) borrowFor(room *Room) (*Room, error) {
	b.mu.Lock()
	pending := b.space.pending
	b.mu.Unlock()
	repay, _ := b.ballast.Lend(pending + essentialFloor)
	room.loan = &loan{repay}
	// What it gave up may have gone to a file system's snapshot, or to root's share.
	free, _, err := disk.Space(b.dir)
	if err == nil && free < room.size+disk.IndexRoom {
		err = ErrDiskFull
	}
	if err != nil {
		room.Release()
		return nil, err
	}
	return room, nil
}

// KeepBallast makes the ballast, or refills it, and returns the size that it should have.
// It must be called now and then, and leaves the disk alone while the ballast is whole.
func (b *Buffer) KeepBallast() (size int64, err error) { return b.ballast.Size(), b.ballast.Refill() }

// claim takes the room, or names a file that must go first, or says why not.
func (b *Buffer) claim(need Need, size, diskFree int64) (*cacheKey, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	s := &b.space
	overFloors := need.OverFloors && s.admitsOverFloors(size)
	if !s.admits(need.Use, size) && !overFloors {
		return nil, ErrFull
	}
	if len(b.totals.cache) > maxCached {
		b.refreshClassesLocked()
		victim, evictable := b.totals.cache.victim(need.Want, b.Now())
		if evictable > 0 && b.totals.cache[victim].want == 0 {
			return &victim, nil
		}
	}
	overBuffer := s.total() + size - s.size
	overDisk := s.pending + size + disk.Floor - diskFree
	if need.Use == Kept {
		overBuffer = math.MinInt64
	}
	if max(overBuffer, overDisk) <= 0 {
		s.used[need.Use] += size
		s.pending += size
		return nil, nil
	}
	b.refreshClassesLocked()
	victim, evictable := b.totals.cache.victim(need.Want, b.Now())
	switch {
	case evictable < overBuffer:
		return nil, ErrFull
	case evictable < overDisk:
		return nil, ErrDiskFull
	}
	return &victim, nil
}

func (b *Buffer) await(ctx context.Context, use Use, limit time.Duration, changed <-chan struct{}) bool {
	count := func(by int) {
		b.mu.Lock()
		defer b.mu.Unlock()
		b.space.waiting[use] += by
	}
	count(1)
	defer count(-1)
	return wake.Wait(ctx, limit, changed)
}

// Grow adds to the room if that needs no waiting. want is as in Need.
func (r *Room) Grow(ctx context.Context, size int64, want uint64) error {
	more, err := r.buffer.Reserve(ctx, Need{Use: r.use, Size: size, Want: want})
	if err != nil {
		return err
	}
	r.buffer.mu.Lock()
	defer r.buffer.mu.Unlock()
	r.size += more.size
	return nil
}

// split moves up to size bytes into a room of their own.
func (r *Room) split(size int64) *Room {
	r.buffer.mu.Lock()
	defer r.buffer.mu.Unlock()
	size = min(size, r.size)
	r.size -= size
	return &Room{buffer: r.buffer, use: r.use, size: size}
}

// HasRoomFor reports whether a wanted archive could be gathered without evicting
// one that is wanted earlier. It spares the holders a request that must fail.
func (b *Buffer) HasRoomFor(a Archive) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	size := 2 * a.fileSize()
	_, evictable := b.totals.cache.victim(a.Want, b.Now())
	return b.space.total()-b.space.used[Gathering]+size-evictable <= b.space.size
}

// Release gives back what is left of the room. It may be repeated.
func (r *Room) Release() {
	r.buffer.mu.Lock()
	left := r.size
	r.spendLocked(left)
	r.buffer.mu.Unlock()
	if r.loan != nil {
		r.loan.repay()
	}
	if left > 0 {
		r.buffer.changed.Fire()
	}
}

// spendLocked shrinks the room as a file begins to count by itself.
func (r *Room) spendLocked(size int64) {
	if r != nil {
		size = min(size, r.size)
		r.size -= size
		r.buffer.space.used[r.use] -= size
		r.buffer.space.pending -= size
	}
}

// IntakeRoom returns how much the devices could store now, if nothing were sent meanwhile.
// It is given the disk's free bytes, and reads no disk.
func (b *Buffer) IntakeRoom(diskFree int64) int64 {
	b.mu.Lock()
	defer b.mu.Unlock()
	s := &b.space
	inBuffer := s.size - s.used[Outgoing] - s.used[Pinned]
	for _, other := range []Use{Incoming, Serving, Gathering} {
		inBuffer -= max(s.used[other], s.floor[other])
	}
	onDisk := diskFree + s.used[Cached] - s.pending - disk.Floor
	return max(0, min(inBuffer, onDisk))
}

// Usage is how the buffer's room is spent, in bytes.
type Usage struct {
	Size      int64 `json:"size_bytes"`
	Used      int64 `json:"used_bytes"` // the sum of the pools below
	Outgoing  int64 `json:"outgoing_bytes"`
	Metadata  int64 `json:"metadata_bytes"`
	Incoming  int64 `json:"incoming_bytes"`
	Serving   int64 `json:"serving_bytes"`
	Gathering int64 `json:"gathering_bytes"`
	Cached    int64 `json:"cached_bytes"`
	// Hot, Warm and Cold divide Cached: the most read quarter of its files, the next
	// quarter, and the rest, which is evicted first.
	Hot  int64 `json:"cached_hot_bytes"`
	Warm int64 `json:"cached_warm_bytes"`
	Cold int64 `json:"cached_cold_bytes"`
	// Trash is the part of Outgoing that is deleted backups, which cannot be evicted
	// since they are not offsite.
	Trash int64 `json:"trash_bytes"`
	// IntakeWaits is set while a device waits for room.
	IntakeWaits bool   `json:"intake_waits"`
	Limits      Limits `json:"-"`
}

// Usage reads no disk.
func (b *Buffer) Usage() Usage {
	b.mu.Lock()
	defer b.mu.Unlock()
	s := &b.space
	hot, warm, cold := b.classBytesLocked()
	return Usage{
		Size: s.size, Used: s.total(), Outgoing: s.used[Outgoing], Metadata: s.used[Pinned], Incoming: s.used[Incoming],
		Serving: s.used[Serving], Gathering: s.used[Gathering], Cached: s.used[Cached], Hot: hot, Warm: warm, Cold: cold,
		Trash: b.totals.outgoingTrash, IntakeWaits: s.waiting[Outgoing] > 0, Limits: s.limits(),
	}
}

// Admits reports whether a pool could grow by size now.
func (b *Buffer) Admits(use Use, size int64) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.space.admits(use, onDisk(size))
}

// Overrun reports whether the home's own archives have taken the floors of the other
// traffic. No intake does that, but a cache that becomes the only copy may.
func (b *Buffer) Overrun() bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	s := &b.space
	return s.used[Outgoing]+s.used[Pinned]+s.floor[Incoming]+s.floor[Serving]+s.floor[Gathering] > s.size
}

// DiskFree returns what the disk has to spare once the buffer is full.
func (b *Buffer) DiskFree() (int64, error) {
	free, _, err := disk.Space(b.dir)
	usage := b.Usage()
	return max(0, free-disk.Floor-max(0, usage.Size-usage.Used)), err
}
