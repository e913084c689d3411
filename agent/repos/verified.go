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

// verifiedCache is the archives whose copies on the gateway were lately found sound.
//
// restic cannot report a rotten copy, so one is hashed before it is served.
// That is done once for a run of reads. It is done again for a read from the
// start, and for one that is repeated, as restic does with what it cannot
// decrypt. The zero value is ready.
type verifiedCache struct {
	mu       sync.Mutex
	archives map[block.ArchiveID]*verification
}

type verification struct {
	at      time.Time
	offsets []int64 // of the latest reads
}

func (c *verification) stale() bool { return time.Since(c.at) > checkLife }

// due reports whether an archive must be checked before a read.
func (c *verifiedCache) due(id block.ArchiveID, offset int64) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	last := c.archives[id]
	return offset == 0 || last == nil || last.stale() || slices.Contains(last.offsets, offset)
}

func (c *verifiedCache) markVerified(id block.ArchiveID) {
	c.mu.Lock()
	defer c.mu.Unlock()
	maps.DeleteFunc(c.archives, func(_ block.ArchiveID, last *verification) bool { return last.stale() })
	if c.archives == nil || len(c.archives) >= maxChecked {
		c.archives = map[block.ArchiveID]*verification{}
	}
	c.archives[id] = &verification{at: time.Now()}
}

func (c *verifiedCache) served(id block.ArchiveID, offset int64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if last := c.archives[id]; last != nil {
		last.offsets = append(last.offsets[max(0, len(last.offsets)-maxOffsets+1):], offset)
	}
}
