package companion

import (
	"maps"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/porch-backup/porch/companion/schedule"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/model"
)

// restoreCount is how often a path has been restored by name. An epoch is a week, and
// a day counts as one visit however many restores it saw.
type restoreCount struct {
	Path  schedule.Path    `cbor:"1,keyasint"`
	Score model.Popularity `cbor:"2,keyasint"`
	Day   int64            `cbor:"3,keyasint"` // of the last restore
}

const restoreCountsFile stateFile[[]restoreCount] = "restores"

func dayOf(t time.Time) int64 { return t.Unix() / (24 * 60 * 60) }

func (h restoreCount) at(day int64) model.Popularity { return h.Score.Idle(int(max(0, day/7-h.Day/7))) }

// noteRestored counts a restore of some paths on the device.
func (f Folders) noteRestored(paths []string, now time.Time) {
	old, _ := restoreCountsFile.load(f)
	day := dayOf(now)
	visit := model.Popularity(0).Next(1)
	byPath := map[schedule.Path]restoreCount{}
	for _, h := range old {
		if h.at(day) > visit/10 {
			byPath[h.Path] = h
		}
	}
	for _, path := range schedule.Convert[schedule.Path](paths) {
		if h := byPath[path]; h.Day != day && len(byPath) < wire.MaxItems {
			byPath[path] = restoreCount{path, h.at(day) + visit, day}
		}
	}
	_ = restoreCountsFile.save(f, slices.Collect(maps.Values(byPath))) // only a hint
}

// hotPaths returns a test for the files that are restored often: those worth
// more than two visits this week.
func (f Folders) hotPaths(now time.Time) func(path string) bool {
	hot, _ := restoreCountsFile.load(f)
	hot = slices.DeleteFunc(hot, func(h restoreCount) bool { return h.at(dayOf(now)) <= model.Popularity(0).Next(2) })
	return func(path string) bool {
		return slices.ContainsFunc(hot, func(h restoreCount) bool {
			rest, ok := strings.CutPrefix(path, string(h.Path))
			return ok && (rest == "" || rest[0] == filepath.Separator)
		})
	}
}
