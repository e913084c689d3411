package repos

import (
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/porch-backup/porch/internal/block"
)

const (
	checkLife  = 10 * time.Minute
	maxChecked = 256
	maxOffsets = 64
)

// checked is the archives whose copies on the gateway were lately found sound.
//
// restic cannot report a rotten copy, so one is hashed before it is served.
// That is done once for a run of reads. It is done again for a read from the
// start, and for one that is repeated, as restic does with what it cannot
// decrypt. The zero value is ready.
type checked struct {
	mu       sync.Mutex
	archives map[block.ArchiveID]*check
}

type check struct {
	at      time.Time
	offsets []int64 // of the latest reads
}

func (c *check) stale() bool { return time.Since(c.at) > checkLife }

// due reports whether an archive must be checked before a read.
func (c *checked) due(id block.ArchiveID, offset int64) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	last := c.archives[id]
	return offset == 0 || last == nil || last.stale() || slices.Contains(last.offsets, offset)
}

func (c *checked) pass(id block.ArchiveID) {
	c.mu.Lock()
	defer c.mu.Unlock()
	maps.DeleteFunc(c.archives, func(_ block.ArchiveID, last *check) bool { return last.stale() })
	if c.archives == nil || len(c.archives) >= maxChecked {
		c.archives = map[block.ArchiveID]*check{}
	}
	c.archives[id] = &check{at: time.Now()}
}

func (c *checked) served(id block.ArchiveID, offset int64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if last := c.archives[id]; last != nil {
		last.offsets = append(last.offsets[max(0, len(last.offsets)-maxOffsets+1):], offset)
	}
}
