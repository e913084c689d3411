package buffer

import (
	"testing"

	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/block"
)

// fill stores archives. Those that are offsite are only a cache.
func (r *rig) fill(count, size int, offsite bool) {
	for range count {
		id, err := r.put(archive.Data, size)
		r.must(err)
		if offsite {
			r.must(r.UpdateArchives(func(a *Archive) {
				a.Placements = []Placement{{Group: 1, K: 1, N: 1, Placed: block.FirstSlots(1)}}
			}, id))
		}
	}
}

func TestShrinkingGivesUpOnlyTheCache(t *testing.T) {
	r := newRig(t)
	r.must(r.Resize(t.Context(), 4*MinSize))
	r.fill(5, 1e6, true)
	r.fill(5, 1e6, false)
	before := r.Usage()
	r.must(r.Resize(t.Context(), MinSize))
	if u := r.Usage(); u.Outgoing != before.Outgoing || u.Size >= before.Used || u.Used > u.Size || !r.Admits(Incoming, 1e6) {
		t.Errorf("from %+v to %+v", before, u)
	}
}

func TestCacheIsBoundedInFiles(t *testing.T) {
	defer func(usual int) { maxCached = usual }(maxCached)
	maxCached = 3
	r := newRig(t)
	r.fill(8, 100, true)
	if got := len(r.totals.cache); got != maxCached+1 {
		t.Errorf("%d files are cached", got)
	}
}
