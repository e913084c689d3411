package delta_test

import (
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/porch-backup/porch/companion/pack"
	"github.com/porch-backup/porch/companion/scenetest"
	"github.com/porch-backup/porch/companion/tree"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/lab/need"
)

// restoreCost returns the bytes of the blobs that restoring a file reads, and
// how many of its chunks are patches.
func restoreCost(s *scenetest.Scene, made scenetest.Made, name string) (cost int64, patches int) {
	v := s.Open()
	e, err := tree.Find(s.T.Context(), v, made.Root, "src/"+name)
	scenetest.Must(s.T, err)
	needed := map[pack.Blob]bool{}
	for _, b := range e.Content {
		sources := []pack.Blob{b}
		if patch := v.Index.Best(b).Patch; patch != nil {
			sources = patch.Sources
			patches++
		}
		for _, source := range sources {
			if !needed[source] {
				needed[source], cost = true, cost+int64(source.Size)
			}
		}
	}
	return cost, patches
}

func rewritePages(data []byte, pages int, random *rand.Rand) {
	for range pages {
		copy(data[random.IntN(len(data)/4096)*4096+100:], scenetest.Random(random.IntN(1<<20), 1000))
	}
}

func TestSmallEditsToLargeFilesSendLittleAndReadNothing(t *testing.T) {
	t.Parallel()
	need.Time(t)
	s, data := scenetest.New(t), scenetest.Random(1, 16<<20)
	s.Store.ArchiveSize = 32 << 20
	s.Write("file", data)
	s.Backup()
	for _, edit := range []struct {
		name string
		do   func()
	}{
		{"a page in every megabyte", func() { rewritePages(data, 16, rand.New(rand.NewPCG(1, 1))) }},
		{"other pages", func() { rewritePages(data, 16, rand.New(rand.NewPCG(2, 2))) }},
		{"a line near the start", func() { data = slices.Insert(data, 5000, []byte("Status: RO\n")...) }},
		{"a megabyte cut out", func() { data = slices.Delete(data, 3<<20, 4<<20) }},
		{"an edited copy under another name", func() {
			other := slices.Insert(slices.Clone(data), 9<<20, 1, 2, 3)
			rewritePages(other, 12, rand.New(rand.NewPCG(3, 3)))
			s.Write("copy", other)
		}},
	} {
		edit.do()
		s.Write("file", data)
		s.Store.Before = func(call string, name archive.Name) error {
			if call == "read" && name.Kind == archive.Data {
				return fmt.Errorf("the backup read %s", name)
			}
			return nil
		}
		made := s.Backup()
		if s.Store.Before = nil; made.Sent > int64(len(data)/50) {
			t.Errorf("%s sent %d bytes, over 2%%", edit.name, made.Sent)
		}
		s.Verify(made.Snapshot)
	}
}

func TestARestoreReadsAtMostAboutTwiceTheFile(t *testing.T) {
	t.Parallel()
	need.Time(t)
	s, data, random := scenetest.New(t), scenetest.Random(1, 1<<20), rand.New(rand.NewPCG(1, 1))
	var sent, worst int64
	var made scenetest.Made
	const versions = 40
	for range versions {
		rewritePages(data, 10, random)
		s.Write("db", data)
		made = s.Backup()
		cost, _ := restoreCost(s, made, "db")
		sent, worst = sent+made.Sent, max(worst, cost)
	}
	if size := int64(len(data)); worst > 2*size || worst < size*3/2 || sent > versions*size/4 {
		t.Errorf("a file of %d bytes cost up to %d to restore, and %d to send %d times", size, worst, sent, versions)
	}
	s.Verify(made.Snapshot)
}

func TestSimilarMeansOverSeventyPercent(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		keptOfTen int
		patched   bool
	}{{9, true}, {5, false}} {
		s, data := scenetest.New(t), scenetest.Random(1, 250<<10)
		s.Store.ArchiveSize = 32 << 20 // so that the file is one chunk
		s.Write("a", data)
		s.Backup()
		copy(data[len(data)/10*c.keptOfTen:], scenetest.Random(2, len(data)))
		s.Write("b", data)
		if _, patches := restoreCost(s, s.Backup(), "b"); (patches > 0) != c.patched {
			t.Errorf("a file with %d0%% of another has %d patches", c.keptOfTen, patches)
		}
	}
}

func TestAFileThatIsRestoredOftenIsStoredWhole(t *testing.T) {
	t.Parallel()
	s, data := scenetest.New(t), scenetest.Random(1, 300<<10)
	s.Write("db", data)
	s.Backup()
	s.Write("db", slices.Insert(data, 99<<10, 1))
	if _, patches := restoreCost(s, s.Backup(), "db"); patches == 0 {
		t.Fatal("the edit was not patched")
	}
	o := s.Options()
	o.Hot = func(path string) bool { return path == s.Path("db") }
	made := s.BackupWith(o)
	if _, patches := restoreCost(s, made, "db"); patches > 0 {
		t.Errorf("the hot file still has %d patches", patches)
	}
	s.Verify(made.Snapshot)
}

func TestADamagedSketchCacheCostsOnlyBytes(t *testing.T) {
	t.Parallel()
	s, data, random := scenetest.New(t), scenetest.Random(1, 300<<10), rand.New(rand.NewPCG(1, 1))
	for round := range 6 {
		rewritePages(data, 3, random)
		s.Write("db", data)
		s.Verify(s.Backup().Snapshot)
		path := filepath.Join(s.Cache, "sketches", []string{"00000000.heads", "00000000.bodies"}[round%2])
		content, err := os.ReadFile(path)
		scenetest.Must(t, err)
		for range 10 {
			content[random.IntN(len(content))]++
		}
		scenetest.Must(t, os.WriteFile(path, content[:len(content)-round], 0o600))
	}
}
