package snapshot

import (
	"errors"
	"testing"

	"github.com/porch-backup/porch/companion/pack"
	"github.com/porch-backup/porch/internal/wire"
)

func FuzzSnapshot(f *testing.F) {
	f.Add(wire.Encode(record{Sources: [][2][]byte{{[]byte("a"), []byte("/a")}}, Root: pack.AppendBlobs(nil, []pack.Blob{{ID: pack.ID{1}, Size: 1}})}))
	f.Fuzz(func(t *testing.T, document []byte) {
		if s, err := parse(document); err == nil {
			_, _ = s.Locate([]string{"a/b", "/a/b"})
			_ = s.Origin("a/b") + s.When()
		} else if !errors.Is(err, pack.ErrDamaged) {
			t.Error(err)
		}
	})
}
