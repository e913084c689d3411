package depot

import (
	"errors"
	"os"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/units"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/wan/circle"
	"github.com/porch-backup/porch/wan/depot"
)

// testdata/version1 is a depot as the first release left it, with two archives of which
// one is deleted. It is never to be made again: every later release must open it.
func TestVersion1DepotOpens(t *testing.T) {
	s, ctx, storage, owner := newScene(t, circle.All), t.Context(), folder(t.TempDir()), circle.Member{ID: 1}
	s.expect("copying", os.CopyFS(string(storage), os.DirFS("testdata/version1")), nil)
	var key identity.Key
	s.expect("verifying", errors.Join(key.UnmarshalText([]byte("881c7653e35ed2f313d83ccdec15e641ab728161b697f69ecc70986efb0e0095")), Verify(ctx, storage, key)), nil)
	d := New(Settings{}, storage, s, zerolog.Nop())
	count := func() (kept, trashed int) {
		s.expect("sweeping", d.sweep(ctx), nil)
		page, err := d.list(ctx, owner, depot.Cursor{})
		s.expect("listing", err, nil)
		for _, entry := range page {
			if intact, err := d.check(ctx, owner, entry.At.Block(0)); !intact || err != nil {
				t.Errorf("%v is not intact: %v", entry.At, err)
			}
			kept, trashed = kept+entry.Kept.Count(), trashed+entry.Trashed.Count()
		}
		return kept, trashed
	}
	now, err := d.now(ctx)
	if kept, trashed := count(); kept != 2 || trashed != 1 || now <= 0 || now > time.Minute || err != nil {
		t.Errorf("it has %d blocks, %d of them in the trash, at %v (%v)", kept, trashed, now, err)
	}
	s.expect("a day", save(ctx, storage, clockName, units.Day), nil)
	if kept, trashed := count(); kept != 1 || trashed != 0 {
		t.Errorf("a day later it has %d blocks, %d of them in the trash", kept, trashed)
	}

	s.expect("a newer depot", os.WriteFile(storage.path(markerName), wire.Frame(formatVersion+1, wire.Encode(key)), 0o600), nil)
	s.expect("claiming it", Claim(ctx, storage, key), wire.ErrNewer)
	s.expect("and it stays one", Verify(ctx, storage, key), wire.ErrNewer)
}
