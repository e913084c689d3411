package index

import (
	"crypto/sha256"
	"encoding/binary"
	"os"
	"path/filepath"
	"testing"

	"github.com/porch-backup/porch/companion/pack"
	"github.com/porch-backup/porch/internal/archive"
)

func numbered(n int) pack.Blob {
	return pack.Blob{ID: sha256.Sum256(binary.BigEndian.AppendUint32(nil, uint32(n))), Size: 1}
}

// addPack indexes a pack whose one frame has the blobs from n*pageEntries on.
func addPack(t *testing.T, x *Index, n int) {
	frame := pack.Frame{Span: pack.Span{Sealed: 100}}
	for i := range pageEntries {
		frame.Blobs = append(frame.Blobs, numbered(n*pageEntries+i))
	}
	name := archive.Name{Kind: archive.Data, Hash: archive.Hash{byte(n)}}
	x.List(archive.Info{Name: name, Stage: archive.Buffered})
	if err := x.Add(pack.Record{Pack: name, Table: pack.Table{Frames: []pack.Frame{frame}}.Append(nil)}); err != nil {
		t.Fatal(err)
	}
}

func TestASpilledIndexMayForgetButNeverLies(t *testing.T) {
	const packs, spoilAt = 14, 8 // the table grows again after that
	for name, c := range map[string]struct {
		spoil           func(*os.File)
		inMemory, found int // pages
	}{
		"intact":  {func(*os.File) {}, residentPages + 1, packs * pageEntries},
		"flipped": {func(f *os.File) { _, _ = f.WriteAt([]byte{7}, position(5*pageEntries)+36) }, residentPages + 1, packs*pageEntries - 1},
		"emptied": {func(f *os.File) { _ = f.Truncate(0) }, residentPages + 1, (packs - 3) * pageEntries},
		"failing": {func(f *os.File) { _ = f.Close() }, packs - 3, (packs - 3) * pageEntries},
	} {
		file, err := os.Create(filepath.Join(t.TempDir(), name))
		if err != nil {
			t.Fatal(err)
		}
		var x Index
		x.Spill(file)
		for n := range packs {
			if n == spoilAt {
				c.spoil(file)
			}
			addPack(t, &x, n)
		}
		var found, inMemory int
		for n := range (packs + 1) * pageEntries {
			if got := x.Best(numbered(n)); got.Health != Lost {
				if found++; int(got.Pack) != n/pageEntries || int(got.Offset) != n%pageEntries {
					t.Fatalf("%s: blob %d is at %+v", name, n, got)
				}
			}
		}
		for _, page := range x.blobs.pages {
			inMemory += min(len(page), 1)
		}
		if _ = file.Close(); found != c.found || inMemory != c.inMemory {
			t.Errorf("%s: %d blobs are found, with %d pages in memory", name, found, inMemory)
		}
	}
}
