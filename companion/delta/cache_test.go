package delta

import (
	"encoding/binary"
	"os"
	"testing"

	"github.com/porch-backup/porch/companion/chunk"
	"github.com/porch-backup/porch/companion/pack"
	"github.com/porch-backup/porch/internal/lab/need"
)

func TestTheCacheIsBoundedAndKeepsWhatIsInUse(t *testing.T) {
	t.Parallel()
	need.Time(t)
	numbered := func(n int) sketch {
		k := sketch{pack.Blob{Size: 1}, []chunk.Piece{{Size: 1}}}
		binary.BigEndian.PutUint32(k.ID[:], uint32(n))
		binary.BigEndian.PutUint32(k.pieces[0].Fingerprint[:], uint32(n))
		return k
	}
	const inUse, unused, total = 1, 2, (maxSegments + 1) * segmentRecords
	dir := t.TempDir()
	c := NewCache(dir, pack.Key{})
	for n := inUse; n < total; n++ {
		if c.remember(numbered(n)); n%segmentRecords == 0 {
			c.remember(numbered(inUse))
		}
	}
	c.Close()
	if files, _ := os.ReadDir(dir); len(files) > 2*maxSegments+1 || len(c.byID) > maxSegments*segmentRecords {
		t.Errorf("%d files hold %d sketches", len(files), len(c.byID))
	}
	c = NewCache(dir, pack.Key{})
	defer c.Close()
	for n, want := range map[int]int{inUse: 1, unused: 0, total - 1: 1} {
		if _, found := c.bases(sketch{}, []pack.Blob{numbered(n).Blob}); found != want {
			t.Errorf("sketch %d was found %d times", n, found)
		}
	}
}
