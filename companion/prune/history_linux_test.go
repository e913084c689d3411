package prune_test

import (
	"math/rand/v2"
	"os"
	"slices"
	"testing"

	"github.com/porch-backup/porch/companion/check"
	"github.com/porch-backup/porch/companion/prune"
	"github.com/porch-backup/porch/companion/scenetest"
	"github.com/porch-backup/porch/internal/archive"
)

// FuzzHistory plays a vault's life: awkward trees change, snapshots are made,
// forgotten and pruned, the cache is lost, and the trash comes back. Every
// snapshot that was kept must restore exactly.
func FuzzHistory(f *testing.F) {
	for seed := range uint64(6) {
		if seed == 0 || !testing.Short() {
			f.Add(seed)
		}
	}
	f.Fuzz(func(t *testing.T, seed uint64) {
		t.Parallel()
		s, random := scenetest.New(t), rand.New(rand.NewPCG(seed, 1))
		g := s.NewGardener(seed)
		g.Bury()
		g.Change(30)
		type kept struct {
			scenetest.Made
			picture scenetest.Picture
		}
		var history []kept
		for round := range 7 {
			g.Change(15)
			history = append(history, kept{s.Backup(), scenetest.Describe(t, s.Source)})
			for _, a := range s.Store.Live() {
				a.Stage = max(a.Stage, archive.Stage(random.IntN(5)))
			}
			if round > 1 && random.IntN(3) > 0 {
				i := random.IntN(len(history))
				scenetest.Must(t, s.Store.Delete(t.Context(), history[i].Archive.Name))
				history = slices.Delete(history, i, i+1)
				run(s, prune.Options{MaxUnused: float64(random.IntN(2)) / 5, MaxRepack: -1})
			}
			switch random.IntN(5) {
			case 0:
				scenetest.Must(t, os.RemoveAll(s.Cache))
			case 1:
				s.Store.Undelete(func(n archive.Name) bool { return n.Kind != archive.Snapshots && random.IntN(2) == 0 })
			}
		}
		for _, k := range history {
			k.picture.Expect(t, s.Restore(k.Snapshot))
		}
		r, err := check.Run(t.Context(), s.Store.Open(t, ""), check.Options{ReadData: 1})
		if scenetest.Must(t, err); len(r.Problems) != 1 { // this vault has no Keys archive
			t.Error(r.Problems)
		}
	})
}
