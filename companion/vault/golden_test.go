package vault_test

import (
	"bytes"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/porch-backup/porch/companion/pack"
	"github.com/porch-backup/porch/companion/phrase"
	"github.com/porch-backup/porch/companion/scenetest"
	"github.com/porch-backup/porch/companion/snapshot"
	"github.com/porch-backup/porch/companion/tree"
	"github.com/porch-backup/porch/companion/vault"
	"github.com/porch-backup/porch/companion/vault/vaulttest"
	"github.com/porch-backup/porch/internal/archive"
)

var writeGolden = flag.String("write-golden", "", "write a new golden vault into this `folder`; never replace an old one")

const goldenPhrase = "legal winner thank year wave sausage worth useful legal winner thank year wave sausage worth useful legal winner thank year wave sausage worth title"

func goldenLog(edited bool) (text []byte) {
	for i := range 4000 {
		if text = fmt.Appendf(text, "line %d of a log that is patched\n", i); edited && i == 2000 {
			text = append(text, "an inserted line\n"...)
		}
	}
	return text
}

func goldenSparse() []byte { return append(make([]byte, 1<<20), "end"...) }

// Each folder in testdata is a vault as some version wrote it, with plain and
// compressed frames, a patch, a hole and a retired pack. Given only the phrase,
// every later version must read it all.
func TestGoldenVaults(t *testing.T) {
	if *writeGolden != "" {
		makeGolden(t, *writeGolden)
	}
	secret, err := phrase.Parse(goldenPhrase)
	scenetest.Must(t, err)
	folders, _ := filepath.Glob("testdata/*")
	if len(folders) == 0 {
		t.Fatal("there is no golden vault")
	}
	for _, folder := range folders {
		store := loadGolden(t, folder)
		key, err := pack.Unwrap(store.Live(archive.Keys)[0].Content, secret.Unwrap)
		scenetest.Must(t, err)
		v, err := vault.Open(t.Context(), store, key, "")
		scenetest.Must(t, err)
		scenetest.Must(t, v.LoadIndex(t.Context()))
		list, unreadable, err := snapshot.List(t.Context(), v)
		if err != nil || len(list) != 2 || len(unreadable) > 0 || list[1].Time.Unix() != 1e9+1 || list[1].Sources[0].Name != "src" || list[1].Files != 5 {
			t.Fatalf("%s has snapshots %+v and %v: %v", folder, list, unreadable, err)
		}
		for i, s := range list {
			for path, want := range map[string][]byte{"log": goldenLog(i == 1), "dir/\xff": scenetest.Random(1, 100), "empty": nil, "sparse": goldenSparse()} {
				if got := readGolden(t, v, s, path); !bytes.Equal(got, want) {
					t.Errorf("in %s, %q has %d bytes that are not the %d expected", folder, path, len(got), len(want))
				}
			}
		}
		link, _ := tree.Find(t.Context(), v, list[1].Root, "src/link")
		file, _ := tree.Find(t.Context(), v, list[1].Root, "src/empty")
		if link.Target != "dir/\xff" || file.Mode != 0o640 || file.Modified != (tree.Time{Seconds: -5, Nanos: 7}) || !file.Is(tree.Linked) {
			t.Errorf("%s has %+v and %+v", folder, link, file)
		}
		log, _ := tree.Find(t.Context(), v, list[1].Root, "src/log")
		if !slices.ContainsFunc(log.Content, func(b pack.Blob) bool { c := v.Index.Best(b); return c.Patch != nil && v.Index.Pack(c.Pack).Retired }) {
			t.Errorf("%s has no patch in a retired pack", folder)
		}
	}
}

func loadGolden(t *testing.T, folder string) *vaulttest.Store {
	store := vaulttest.New()
	files, err := os.ReadDir(folder)
	scenetest.Must(t, err)
	for _, f := range files {
		content, err := os.ReadFile(filepath.Join(folder, f.Name()))
		scenetest.Must(t, err)
		kind, err := archive.ParseKind(strings.TrimPrefix(filepath.Ext(f.Name()), "."))
		scenetest.Must(t, err)
		scenetest.Must(t, store.Put(t.Context(), archive.NameOf(kind, content), content))
	}
	return store
}

func readGolden(t *testing.T, v *vault.Vault, s *snapshot.Snapshot, path string) (content []byte) {
	e, err := tree.Find(t.Context(), v, s.Root, "src/"+path)
	scenetest.Must(t, err)
	for _, b := range e.Content {
		chunk := make([]byte, b.Size)
		if !b.IsHole() {
			chunk, err = v.LoadChunk(t.Context(), b)
			scenetest.Must(t, err)
		}
		content = append(content, chunk...)
	}
	return content
}

func makeGolden(t *testing.T, folder string) {
	s := scenetest.New(t)
	s.Store.ArchiveSize = 32 << 20
	s.Write("dir/\xff", scenetest.Random(1, 100))
	s.Write("empty", nil)
	sparse, err := os.Create(s.Path("sparse"))
	scenetest.Must(t, err)
	_, err = sparse.WriteAt([]byte("end"), 1<<20)
	for _, err := range []error{
		err, sparse.Close(), os.Symlink("dir/\xff", s.Path("link")), os.Link(s.Path("empty"), s.Path("empty too")),
		os.Chmod(s.Path("empty"), 0o640), os.Chtimes(s.Path("empty"), time.Time{}, time.Unix(-5, 7)), os.MkdirAll(folder, 0o755),
	} {
		scenetest.Must(t, err)
	}
	for i := range 2 {
		s.Write("log", goldenLog(i == 1))
		o := s.Options()
		o.Time = time.Unix(1e9+int64(i), 0)
		s.BackupWith(o)
	}
	v := s.Open()
	scenetest.Must(t, v.Retire(t.Context(), []archive.Name{s.Store.Live(archive.Data)[1].Name}))
	secret, _ := phrase.Parse(goldenPhrase)
	home, err := secret.Home()
	scenetest.Must(t, err)
	keys, err := v.Key.Wrap(home.Wrap)
	scenetest.Must(t, err)
	scenetest.Must(t, s.Store.Put(t.Context(), archive.NameOf(archive.Keys, keys), keys))
	for _, a := range s.Store.Live() {
		scenetest.Must(t, os.WriteFile(filepath.Join(folder, fmt.Sprintf("%02d.%s", a.Number, a.Name.Kind)), a.Content, 0o644))
	}
}
