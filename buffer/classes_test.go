package buffer

import (
	"testing"

	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/model"
)

func TestTheCacheIsEvictedByClass(t *testing.T) {
	key := func(n byte) cacheKey { return archiveKey(block.ArchiveID{n}) }
	c := cache{}
	// File n is read n times, except for the first two, which nobody reads.
	for n := range byte(8) {
		c[key(n)] = cacheEntry{size: 1 << n, touched: Time(n)}
		for visit := range n {
			if n >= 2 {
				c.read(key(n), Time(visit+1)*inUseFor)
			}
		}
	}
	now := 100 * inUseFor
	if got := c.classify(now); got.hot != 1<<7+1<<6 || got.warm != 1<<5+1<<4 {
		t.Errorf("%d bytes are hot and %d warm", got.hot, got.warm)
	}
	for n, want := range []model.Class{model.Cold, model.Cold, model.Cold, model.Cold, model.Warm, model.Warm, model.Hot, model.Hot} {
		victim, _ := c.victim(0, now)
		if victim != key(byte(n)) || c[victim].class != want {
			t.Errorf("victim %d is file %d, of class %d", n, victim.id.Archive[0], c[victim].class)
		}
		delete(c, victim)
	}
}
