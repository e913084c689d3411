package buffer

import (
	"cmp"
	"time"

	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/model"
)

const (
	// popularityEpoch is the period over which reads are counted.
	popularityEpoch = Time(24 * time.Hour)
	// inUseFor is how long a file counts as being in use after it was touched. Reads
	// within that time count once.
	inUseFor = Time(time.Minute)
)

// maxCached bounds the cache in files as well as bytes. Each costs memory, and
// a large buffer of small blocks would take more than a router has.
var maxCached = 8192

type cacheKind uint8

const (
	cachedArchive cacheKind = iota
	cachedBlock
	cachedPart
	cachedCopy
)

type cacheKey struct {
	kind cacheKind
	id   block.ID // without a shelf for an archive
}

func archiveKey(id block.ArchiveID) cacheKey { return cacheKey{cachedArchive, block.ID{Archive: id}} }

type cacheEntry struct {
	size    int64
	want    uint64 // its place in the queue of a restore, or 0
	touched Time
	// guards counts the callers of PreventEviction.
	guards int
	// past is its popularity before the epoch of touched, and reads its reads
	// within that epoch.
	past  model.Popularity
	reads int
	class model.Class // as of the last classification
}

func (e cacheEntry) popularity(now Time) model.Popularity {
	return e.past.Next(e.reads).Idle(int(now/popularityEpoch - e.touched/popularityEpoch))
}

// cache is every file that may be evicted.
type cache map[cacheKey]cacheEntry

func (c cache) read(key cacheKey, now Time) {
	e, ok := c[key]
	if !ok {
		return
	}
	if passed := int(now/popularityEpoch - e.touched/popularityEpoch); passed > 0 {
		e.past = e.past.Next(e.reads).Idle(passed - 1)
		e.reads = 0
	}
	if e.reads == 0 || now-e.touched >= inUseFor {
		e.reads++
	}
	e.touched = now
	c[key] = e
}

// victim returns the file to evict first, and the size of all that could be.
// Cold files go before warm and hot ones, and within a class the less read and then the
// older go first. Then come files in use, then broken transfers, and last what a restore
// waits for, from the far end of its queue and never from before want.
func (c cache) victim(want uint64, now Time) (first cacheKey, evictable int64) {
	rank := func(key cacheKey, e cacheEntry) int {
		switch {
		case e.want != 0:
			return 3
		case key.kind == cachedPart:
			return 2
		case now-e.touched < inUseFor:
			return 1
		}
		return 0
	}
	compareWorth := func(a, b cacheEntry) int {
		worth := func(e cacheEntry) (model.Class, model.Popularity) {
			if now-e.touched < inUseFor {
				return model.Cold, 0 // among files in use, only age counts
			}
			return e.class, e.popularity(now)
		}
		aClass, aPopularity := worth(a)
		bClass, bPopularity := worth(b)
		return cmp.Or(cmp.Compare(aClass, bClass), cmp.Compare(aPopularity, bPopularity))
	}
	var least cacheEntry
	for key, e := range c {
		wantedEarlier := e.want != 0 && e.want <= want
		if wantedEarlier || e.guards > 0 {
			continue
		}
		order := cmp.Or(
			cmp.Compare(rank(key, e), rank(first, least)),
			cmp.Compare(least.want, e.want),
			compareWorth(e, least),
			cmp.Compare(e.touched, least.touched),
		)
		if evictable == 0 || order < 0 {
			first, least = key, e
		}
		evictable += e.size
	}
	return first, evictable
}

func (b *Buffer) noteRead(key cacheKey) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.totals.cache.read(key, b.Now())
	b.classes.outdated = true
}

// PreventEviction keeps an archive's cached file, if it has one, until allow is called.
func (b *Buffer) PreventEviction(id block.ArchiveID) (allow func()) {
	guard := func(delta int) {
		b.mu.Lock()
		defer b.mu.Unlock()
		if e, cached := b.totals.cache[archiveKey(id)]; cached {
			e.guards = max(0, e.guards+delta)
			b.totals.cache[archiveKey(id)] = e
		}
	}
	guard(+1)
	return func() {
		guard(-1)
		b.changed.Fire()
	}
}

// evict removes a file if it is still only a cache.
func (b *Buffer) evict(key cacheKey) error {
	switch key.kind {
	case cachedArchive:
		return b.updateArchives(func(a *Archive) {
			if a.Use == Cached {
				a.Use = Absent
			}
		}, key.id.Archive)
	case cachedBlock:
		return b.updateBlocks(func(k *Block) {
			if k.Use == Cached {
				k.Use = Absent
			}
		}, key.id)
	case cachedCopy:
		return b.RemoveCopy(key.id.Archive, "")
	}
	return b.DropPart(key.id)
}
