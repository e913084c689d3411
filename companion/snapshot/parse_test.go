package snapshot

import (
	"encoding/hex"
	"errors"
	"strings"
	"testing"
	"time"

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

func FuzzTime(f *testing.F) {
	for _, text := range []string{"2031-12-24", "2031-12-24 18:00", "2031-12-24T18:00:05+01:00", "Yesterday", "3d ago"} {
		f.Add(text)
	}
	now := time.Date(2032, 1, 1, 0, 0, 0, 0, time.UTC)
	f.Fuzz(func(t *testing.T, text string) {
		at, ok := parseTime(text, now)
		if ok && strings.HasSuffix(text, "ago") && at.After(now) {
			t.Errorf("%q is %v", text, at)
		}
		if _, err := hex.DecodeString(text); ok && err == nil {
			t.Errorf("the ID %q was taken for a time", text)
		}
	})
}
