package find_test

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"runtime/debug"
	"slices"
	"strings"
	"testing"

	"github.com/porch-backup/porch/companion/internal/find"
	"github.com/porch-backup/porch/companion/pack"
	"github.com/porch-backup/porch/companion/scenetest"
	"github.com/porch-backup/porch/companion/snapshot"
	"github.com/porch-backup/porch/companion/tree"
	"github.com/porch-backup/porch/companion/vault"
	"github.com/porch-backup/porch/companion/vault/vaulttest"
	"github.com/porch-backup/porch/internal/archive"
)

var must = scenetest.Must

func search(t testing.TB, v *vault.Vault, typed string) find.Result {
	t.Helper()
	pattern, err := find.Parse(typed)
	must(t, err)
	r, err := find.Run(t.Context(), v, pattern)
	must(t, err)
	return r
}

func TestPatterns(t *testing.T) {
	t.Parallel()
	s := scenetest.New(t)
	for _, name := range []string{"Docs/Thesis.odt", "Docs/old/thesis.odt.bak", "photo [1].JPG", "cafe\u0301.txt", "a+b\xff.JPG"} {
		s.Write(name, nil)
	}
	s.Backup()
	v := s.Open()
	for typed, want := range map[string]string{
		"thesis":                  "Docs/Thesis.odt Docs/old/thesis.odt.bak",
		" *.ODT ":                 "Docs/Thesis.odt",
		"th?sis.[a-o]dt":          "Docs/Thesis.odt",
		"[!t]*.jpg":               "a+b\xff.JPG photo [1].JPG",
		"photo [1]":               "photo [1].JPG",
		"src/photo [1].jpg":       "photo [1].JPG",
		"[":                       "photo [1].JPG",
		"caf\u00e9":               "cafe\u0301.txt",
		"a+b*":                    "a+b\xff.JPG",
		"old/":                    "Docs/old",
		"docs/*":                  "Docs/Thesis.odt Docs/old",
		`Docs\Thesis.odt`:         "Docs/Thesis.odt",
		"docs/**/thesis*":         "Docs/Thesis.odt Docs/old/thesis.odt.bak",
		s.Path("Docs/Thesis.odt"): "Docs/Thesis.odt",
		"ocs/thesis.odt":          "",
		"/Docs/Thesis.odt":        "",
	} {
		var got []string
		for _, f := range search(t, v, typed).Files {
			got = append(got, strings.TrimPrefix(f.Path, s.Source+"/"))
		}
		if strings.Join(got, " ") != want {
			t.Errorf("%q finds %q", typed, got)
		}
	}
}

func TestEachDistinctVersionIsFoundOnce(t *testing.T) {
	t.Parallel()
	s := scenetest.New(t)
	s.Write("other", nil)
	var ids []string
	for _, content := range []string{"one", "two", "two", "one", "three"} {
		s.Write("Docs/thesis", []byte(content))
		ids = append(ids, s.Backup().ID())
	}
	o := s.Options()
	o.Paths = []string{s.Path("Docs")}
	ids = append(ids, s.BackupWith(o).ID())
	expect := func(deleted bool) {
		t.Helper()
		files := search(t, s.Open(), "thesis").Files
		var got string
		for _, v := range files[0].Versions {
			got += fmt.Sprintf("%d-%d %s; ", slices.Index(ids, v.First.ID()), slices.Index(ids, v.Last.ID()), v.InSnapshot)
		}
		if len(files) != 1 || files[0].Deleted != deleted || got != "1-2 src/Docs/thesis; 0-3 src/Docs/thesis; 4-5 Docs/thesis; " {
			t.Errorf("%+v has the versions %s", files[0], got)
		}
	}
	expect(false)
	must(t, os.Rename(s.Path("Docs/thesis"), s.Path("Docs/renamed")))
	s.BackupWith(o)
	expect(true)
}

func TestALostListingHidesOnlyItsOwnFiles(t *testing.T) {
	t.Parallel()
	s := scenetest.New(t)
	for _, content := range []string{"1", "22", "333"} {
		s.Write("dir/file", []byte(content))
		s.Backup()
	}
	s.Store.Live(archive.Trees)[1].Stage = archive.Unreachable
	if r := search(t, s.Store.Open(t, ""), "file"); len(r.Notes) != 1 || len(r.Files[0].Versions) != 2 {
		t.Errorf("%+v", r)
	}
}

// history writes snapshots of made-up files, which need no content to be found.
type history struct {
	t        testing.TB
	store    *vaulttest.Store
	vault    *vault.Vault
	folders  [][]tree.Entry
	listings [][]pack.Blob // nil for a folder that has changed
	made     uint64
}

func newHistory(t testing.TB, folders, files int) *history {
	h := &history{t: t, store: vaulttest.New(), folders: make([][]tree.Entry, folders), listings: make([][]pack.Blob, folders)}
	h.store.ArchiveSize = 16 << 20
	h.vault = h.store.Open(t, "")
	for i := range h.folders {
		for j := range files {
			h.folders[i] = append(h.folders[i], tree.Entry{Name: fmt.Sprintf("IMG_%04d_%06d.jpg", i, j), Type: tree.File, Content: chunks(uint64(i*files+j), 1)})
		}
	}
	return h
}

func chunks(seed uint64, n int) []pack.Blob {
	return slices.Repeat([]pack.Blob{{ID: pack.ID(scenetest.Random(int(seed), 32)), Size: 1000}}, n)
}

func (h *history) snapshot() {
	w := h.vault.NewWriter(h.t.Context())
	defer w.Close()
	list := func(entries ...tree.Entry) []pack.Blob {
		listing := tree.Writer{To: w}
		for i := range entries {
			if entries[i].Type != 0 {
				must(h.t, listing.Add(&entries[i]))
			}
		}
		blobs, err := listing.Finish()
		must(h.t, err)
		return blobs
	}
	folders := make([]tree.Entry, len(h.folders))
	for i, entries := range h.folders {
		if h.listings[i] == nil {
			h.listings[i] = list(entries...)
		}
		folders[i] = tree.Entry{Name: fmt.Sprintf("%04d", i), Type: tree.Dir, Content: h.listings[i]}
	}
	h.made++
	s := snapshot.Snapshot{Sequence: h.made, Sources: []snapshot.Source{{Name: "p", Path: "/p"}}}
	s.Root = list(tree.Entry{Name: "p", Type: tree.Dir, Content: list(folders...)})
	must(h.t, errors.Join(w.Flush(), s.Save(h.t.Context(), h.vault)))
}

// change picks a file for the caller to change.
func (h *history) change(random *rand.Rand) *tree.Entry {
	i := random.IntN(len(h.folders))
	h.listings[i] = nil
	return &h.folders[i][random.IntN(len(h.folders[i]))]
}

// The folders span several blobs, and so do some entries.
func TestItFindsWhatAWalkOfEverySnapshotWould(t *testing.T) {
	t.Parallel()
	h, random := newHistory(t, 2, 1500), rand.New(rand.NewPCG(1, 2))
	want := map[string]uint64{} // the last snapshot with each version
	describe := func(name string, e *tree.Entry) string { return fmt.Sprint(name, len(e.Content), e.Content[0].ID) }
	for range 12 {
		for range 20 {
			e := h.change(random)
			e.Type = tree.File * tree.Type(min(random.IntN(4), 1)) // or gone
			e.Content = chunks(random.Uint64N(3), 1+random.IntN(8)/7*random.IntN(5000))
		}
		h.snapshot()
		for _, e := range slices.Concat(h.folders...) {
			if e.Type == tree.File {
				want[describe(e.Name, &e)] = h.made
			}
		}
	}
	r, got := search(t, h.store.Open(t, ""), "*.jpg"), map[string]uint64{}
	for _, f := range r.Files {
		for _, v := range f.Versions {
			got[describe(v.Entry.Name, v.Entry)] = v.Last.Sequence
		}
		if last := f.Versions[len(f.Versions)-1].Last; f.Deleted != (last.Sequence < h.made) {
			t.Errorf("%+v was last in snapshot %d", f, last.Sequence)
		}
	}
	if !maps.Equal(got, want) || len(r.Notes) > 0 {
		t.Errorf("found %d versions of %d, noting %q", len(got), len(want), r.Notes)
	}
}

// BenchmarkFind opens a vault of 1,000 snapshots of 100,000 files, five of which
// change each time, and searches it. The device's cache is warm.
func BenchmarkFind(b *testing.B) {
	for _, folders := range []int{1000, 20} {
		b.Run(fmt.Sprint(folders, "-folders"), func(b *testing.B) {
			h, random := newHistory(b, folders, 100_000/folders), rand.New(rand.NewPCG(1, 2))
			for i := range 1000 {
				for range 5 {
					h.change(random).Content = chunks(uint64(200_000+i), 1)
				}
				h.snapshot()
			}
			defer debug.SetGCPercent(debug.SetGCPercent(15)) // as porch runs
			cache := b.TempDir()
			search(b, h.store.Open(b, cache), "warm")
			for b.Loop() {
				if r := search(b, h.store.Open(b, cache), "img_0007_00004?.*"); len(r.Files) != 10 {
					b.Fatalf("found %d files", len(r.Files))
				}
			}
		})
	}
}
