package vault_test

import (
	"bytes"
	"os"
	"path/filepath"
	"testing"

	"github.com/porch-backup/porch/companion/scenetest"
	"github.com/porch-backup/porch/companion/snapshot"
	"github.com/porch-backup/porch/companion/tree"
)

// FuzzCache gives one file of the cache the bytes of any other, changed and cut.
// That may cost a download, and nothing else.
func FuzzCache(f *testing.F) {
	s := scenetest.New(f)
	for i := range byte(2) {
		s.Write("file", []byte{i})
		s.Backup()
	}
	originals, _ := filepath.Glob(filepath.Join(s.Cache, "archives", "*"))
	for i := range uint8(len(originals)) {
		f.Add(i, i^1, []byte{}, uint16(1<<15))
		f.Add(i, i, []byte{6: 2}, uint16(1<<15))
		f.Add(i, i, []byte{}, uint16(40))
	}
	f.Fuzz(func(t *testing.T, victim, from uint8, flips []byte, length uint16) {
		dir := t.TempDir()
		scenetest.Must(t, os.CopyFS(dir, os.DirFS(filepath.Dir(originals[0]))))
		content, err := os.ReadFile(originals[int(from)%len(originals)])
		scenetest.Must(t, err)
		for i := range min(len(flips), len(content)) {
			content[i] ^= flips[i]
		}
		scenetest.Must(t, os.WriteFile(filepath.Join(dir, filepath.Base(originals[int(victim)%len(originals)])), content[:min(int(length), len(content))], 0o600))

		v := s.Store.Open(t, dir)
		list, _, err := snapshot.List(t.Context(), v)
		if err != nil || len(list) != 2 {
			t.Fatalf("%d snapshots, %v", len(list), err)
		}
		for i, snap := range list {
			e, err := tree.Find(t.Context(), v, snap.Root, "src/file")
			scenetest.Must(t, err)
			if got, err := v.LoadChunk(t.Context(), e.Content[0]); err != nil || !bytes.Equal(got, []byte{byte(i)}) {
				t.Errorf("snapshot %d has %v, %v", i, got, err)
			}
		}
	})
}
