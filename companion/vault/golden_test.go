package vault_test

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/porch-backup/porch/companion/check"
	"github.com/porch-backup/porch/companion/pack"
	"github.com/porch-backup/porch/companion/phrase"
	"github.com/porch-backup/porch/companion/prune"
	"github.com/porch-backup/porch/companion/restore"
	"github.com/porch-backup/porch/companion/scenetest"
	"github.com/porch-backup/porch/companion/snapshot"
	"github.com/porch-backup/porch/companion/tree"
	"github.com/porch-backup/porch/companion/vault"
	"github.com/porch-backup/porch/companion/vault/vaulttest"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/wire"
)

// testdata/version1 is a vault as the first release wrote it, and contents.txt
// is all that its snapshots say. Neither is ever to be made again: given only
// the phrase, every later version must read it.
const (
	goldenVault  = "testdata/version1"
	goldenPhrase = "legal winner thank year wave sausage worth useful legal winner thank year wave sausage worth useful legal winner thank year wave sausage worth title"
)

// goldenLog has a line inserted in each version.
func goldenLog(version int) (text []byte) {
	for i := range 4000 {
		if text = fmt.Appendf(text, "line %d of a log that is patched\n", i); i%1500 == 1400 && i/1500 < version {
			text = append(text, "an inserted line\n"...)
		}
	}
	return text
}

// goldenFiles are the files that have content, in each finished snapshot.
func goldenFiles(version int) map[string][]byte {
	files := map[string][]byte{
		"src/log": goldenLog(version), "src/dir/\xff": scenetest.Random(1, 100), "src/linked": []byte("two names"), "src/linked too": []byte("two names"),
		"src/sparse": append(make([]byte, 1<<20), "end"...), "src/empty": {}, "src-2/note": []byte("a second source"),
	}
	if version == 2 {
		files["src/log copy"] = slices.Insert(goldenLog(0), 9000, '!')
	}
	return files
}

func openGolden(t *testing.T) (*vaulttest.Store, *vault.Vault) {
	store := vaulttest.New()
	paths, _ := filepath.Glob(goldenVault + "/[0-9]*")
	for _, path := range paths {
		content, err := os.ReadFile(path)
		scenetest.Must(t, err)
		kind, err := archive.ParseKind(strings.TrimPrefix(filepath.Ext(path), "."))
		scenetest.Must(t, err)
		scenetest.Must(t, store.Put(t.Context(), archive.NameOf(kind, content), content))
	}
	secret, err := phrase.Parse(goldenPhrase)
	scenetest.Must(t, err)
	key, err := pack.Unwrap(store.Live(archive.Keys)[0].Content, secret.Unwrap)
	scenetest.Must(t, err)
	v, err := vault.Open(t.Context(), store, key, "")
	scenetest.Must(t, err)
	scenetest.Must(t, v.LoadIndex(t.Context()))
	return store, v
}

// contents spells out every field of every snapshot and entry.
func contents(t *testing.T, v *vault.Vault) string {
	var text strings.Builder
	list, _, err := snapshot.List(t.Context(), v)
	scenetest.Must(t, err)
	for _, s := range list {
		fmt.Fprintf(&text, "snapshot %s sequence=%d time=%d checkpoint=%t files=%d bytes=%d problems=%d sources=%q\n",
			s.ID(), s.Sequence, s.Time.UnixNano(), s.Checkpoint, s.Files, s.Bytes, s.Problems, s.Sources)
		scenetest.Must(t, tree.Walk(t.Context(), v, "", s.Root, func(path string, e *tree.Entry) error {
			fmt.Fprintf(&text, "  %q %s flags=%d mode=%04o owner=%d:%d modified=%v changed=%v inode=%d:%d device=%d:%d target=%q attributes=%.40q size=%d blobs=%d\n",
				path, e.Type, e.Flags, e.Mode, e.UID, e.GID, e.Modified, e.Changed, e.Device, e.Inode, e.Major, e.Minor, e.Target, e.Attributes, e.Size(), len(e.Content))
			return nil
		}))
	}
	return text.String()
}

func TestTheGoldenVaultSaysWhatItSaid(t *testing.T) {
	t.Parallel()
	_, v := openGolden(t)
	want, err := os.ReadFile(goldenVault + "/contents.txt")
	if got := contents(t, v); err != nil || got != string(want) {
		t.Errorf("%v; it now says:\n%s", err, got)
	}
	has := map[string]bool{}
	for number := range v.Index.Len() {
		c := v.Index.At(number)
		for kind, is := range map[string]bool{
			"patch": c.Patch != nil, "retired pack": v.Index.Pack(c.Pack).Retired, "shared frame": c.Offset > 0,
			"plain frame": c.Frame.Sealed == c.Frame.Plain+pack.Overhead, "compressed frame": c.Frame.Sealed < c.Frame.Plain,
		} {
			if is {
				has[kind] = true
			}
		}
	}
	if len(has) != 5 {
		t.Errorf("it has only %v", has)
	}
}

func TestTheGoldenVaultRestoresBeforeAndAfterAPrune(t *testing.T) {
	t.Parallel()
	_, v := openGolden(t)
	for range 2 {
		if r, err := check.Run(t.Context(), v, check.Options{ReadData: 1}); err != nil || len(r.Problems) > 0 {
			t.Fatal(r.Problems, err)
		}
		list, _, err := snapshot.List(t.Context(), v)
		scenetest.Must(t, err)
		for version, s := range list[:3] {
			target := scenetest.TempDir(t)
			if r, err := restore.Run(t.Context(), v, s, restore.Options{Target: target}); err != nil || r.Failed > 0 {
				t.Fatal(r, err)
			}
			for path, want := range goldenFiles(version) {
				if got, err := os.ReadFile(filepath.Join(target, path)); err != nil || !bytes.Equal(got, want) {
					t.Errorf("in snapshot %d, %q has %d bytes that are not the %d expected: %v", version, path, len(got), len(want), err)
				}
			}
		}
		_, err = prune.Run(t.Context(), v, prune.Options{MaxRepack: -1})
		scenetest.Must(t, errors.Join(err, v.Reload(t.Context())))
	}
}

func TestANewerVaultIsRefusedAndLeftAlone(t *testing.T) {
	t.Parallel()
	for _, kind := range []archive.Kind{archive.Index, archive.Snapshots} {
		store, v := openGolden(t)
		content := slices.Clone(store.Live(kind)[0].Content)
		content[len("porchv")]++
		scenetest.Must(t, store.Put(t.Context(), archive.NameOf(kind, content), content))
		before, err := store.Live(), v.Reload(t.Context())
		if err == nil {
			_, err = prune.Run(t.Context(), v, prune.Options{MaxRepack: -1})
		}
		if !errors.Is(err, wire.ErrNewer) || !slices.Equal(before, store.Live()) {
			t.Errorf("with a newer archive among the %s: %v", kind, err)
		}
	}
}
