package e2e_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/porch-backup/porch/agent/status"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/lab"
	"github.com/porch-backup/porch/internal/lab/need"
)

// countWrites counts how often a file is replaced within a time.
func countWrites(t *testing.T, path string, within time.Duration) (writes int) {
	var last time.Time
	for end := time.Now().Add(within); time.Now().Before(end); time.Sleep(10 * time.Millisecond) {
		info, err := os.Stat(path)
		if err != nil {
			t.Fatal(err)
		}
		if !last.IsZero() && !info.ModTime().Equal(last) {
			writes++
		}
		last = info.ModTime()
	}
	return writes
}

func TestACopiedRouterIsToldToBothCopiesAndSparesTheOthersFlash(t *testing.T) {
	need.Time(t)
	for name, index := range map[string]int{"a member": 0, "the coordinating home": 2} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c := lab.NewCircle(t, lab.Spec{Homes: 3, InProcess: true})
			original, third := c.Homes[index], c.Homes[1]
			laptop := original.Pair("laptop")
			laptop.Store(1, 100_000)
			laptop.Reach(archive.Safe)

			original.Stop()
			spare := c.NewHome()
			for from, to := range map[string]string{original.StateDir: spare.StateDir, original.BufferDir: spare.BufferDir} {
				if err := os.CopyFS(to, os.DirFS(from)); err != nil {
					t.Fatal(err)
				}
			}
			original.Start()
			spare.Start()
			for _, h := range []*lab.Home{original, spare} {
				s := h.Await("it knows of its copy", func(s status.Status) bool { return s.Cause == status.Duplicate })
				if concern, _ := s.Concern(status.Duplicate); s.Level != status.Warning || !strings.Contains(concern.Advice, "switch the other off") {
					t.Errorf("%s: %s %+v", s.Level, s.Summary, concern)
				}
			}
			if _, warned := new(third.Status()).Concern(status.Duplicate); warned {
				t.Error("a third home, which can do nothing about it, is warned")
			}
			// The changes from before the copies were noticed may still be on their way.
			if writes := countWrites(t, filepath.Join(third.StateDir, "circle"), 40*250*time.Millisecond); writes > 2 {
				t.Errorf("a third home wrote its flash %d times in 40 heartbeats", writes)
			}

			spare.Stop()
			original.Await("the warning has ended", func(s status.Status) bool {
				_, warned := s.Concern(status.Duplicate)
				return !warned && s.Circle.HomesOnline == 2
			})
		})
	}
}
