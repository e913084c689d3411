package buffer

import (
	"cmp"
	"slices"
	"time"

	"github.com/porch-backup/porch/model"
)

// reclassifyAfter spaces the sorting out, which is slow on a router. A file that was read
// in between counts as in use for far longer, so its old class does it no harm.
const reclassifyAfter = Time(time.Second)

// classification is how the cache's files were last divided into hot, warm and cold.
type classification struct {
	at    Time
	files int
	// outdated is set when a file has been read since.
	outdated  bool
	hot, warm int64 // bytes
}

// classify gives each file its class. Of equally popular files the newer ranks higher.
func (c cache) classify(now Time) classification {
	var read []cacheKey
	for key, e := range c {
		if e.popularity(now) > 0 {
			read = append(read, key)
		} else if e.class != model.Cold {
			e.class = model.Cold
			c[key] = e
		}
	}
	slices.SortFunc(read, func(a, b cacheKey) int { return cmp.Compare(c[b].touched, c[a].touched) })
	popularity := make([]model.Popularity, len(c)) // the unread files come last
	for i, key := range read {
		popularity[i] = c[key].popularity(now)
	}
	result := classification{at: now, files: len(c)}
	for i, class := range model.Classify(popularity)[:len(read)] {
		e := c[read[i]]
		e.class = class
		c[read[i]] = e
		switch class {
		case model.Hot:
			result.hot += e.size
		case model.Warm:
			result.warm += e.size
		case model.Cold:
		}
	}
	return result
}

// refreshClassesLocked classifies the cache again if it has changed.
func (b *Buffer) refreshClassesLocked() {
	now := b.Now()
	last := b.classes
	newEpoch := now/popularityEpoch != last.at/popularityEpoch
	changed := last.outdated || last.files != len(b.totals.cache) || newEpoch
	if changed && now-last.at >= reclassifyAfter {
		b.classes = b.totals.cache.classify(now)
	}
}

// classBytesLocked divides the cache's bytes by class.
func (b *Buffer) classBytesLocked() (hot, warm, cold int64) {
	b.refreshClassesLocked()
	all := b.space.used[Cached]
	hot = min(b.classes.hot, all)
	warm = min(b.classes.warm, all-hot)
	return hot, warm, all - hot - warm
}
