package depot

import (
	"bytes"
	"context"
	"errors"
	"io"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/rs/zerolog"

	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/units"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/wan/circle"
	"github.com/porch-backup/porch/wan/depot"
	"github.com/porch-backup/porch/wan/peer"
)

func TestCoordinatorsAgreeOnWhatTheDepotHolds(t *testing.T) {
	eachStorage(t, func(t *testing.T, storage Storage) {
		s, ctx := newScene(t, circle.All), t.Context()
		settings := Settings{Quota: 150_000}
		a, b := New(settings, storage, s, zerolog.Nop()), New(settings, storage, s, zerolog.Nop())
		s.expect("the first surveys", errors.Join(a.survey(ctx), b.survey(ctx)), nil)
		var size int64
		put := func(d *Depot, text string) (block.ID, error) {
			h, content := s.block(text, secret)
			size = block.FileSize(h.Layout)
			return h.ID(), peer.Put(ctx, s.as(1, d), h, 0, bytes.NewReader(content))
		}
		agree := func(blocks int64) {
			t.Helper()
			s.expect("two heartbeats", errors.Join(a.syncUsage(ctx), b.syncUsage(ctx), a.syncUsage(ctx)), nil)
			for _, d := range []*Depot{a, b} {
				if got := d.Status(); got.Blocks != blocks || got.Bytes != blocks*size {
					t.Errorf("a coordinator has %+v; want %d blocks of %d bytes", got, blocks, size)
				}
			}
		}
		photo, errPhoto := put(a, "photo")
		_, errVideo := put(b, "video")
		s.expect("a block through each", errors.Join(errPhoto, errVideo), nil)
		agree(2)
		_, err := put(a, "music")
		s.expect("a block beyond their joint quota", err, wire.Full)

		s.expect("deleting", errors.Join(s.trash(a, photo), save(ctx, storage, clockName, units.Day), b.sweep(ctx)), nil)
		agree(1)
		s.expect("damage", storage.Put(ctx, usageName, strings.NewReader("rot"), 3), nil)
		agree(1)
	})
}

// fullStorage refuses blocks while it is full, and does all else.
type fullStorage struct {
	Storage
	full atomic.Bool
}

func (f *fullStorage) Put(ctx context.Context, name string, content io.Reader, size int64) error {
	if f.full.Load() && strings.HasPrefix(name, blocksFolder) {
		return errors.New("no space left")
	}
	return f.Storage.Put(ctx, name, content, size)
}

func TestADepotThatTakesNoBlocksIsNotUp(t *testing.T) {
	s, ctx := newScene(t, circle.All), t.Context()
	storage := &fullStorage{Storage: claimed(t, Settings{Place: t.TempDir()})}
	d := New(Settings{}, storage, s, zerolog.Nop())
	owner := s.as(1, d)
	h, content := s.block("photo", secret)

	storage.full.Store(true)
	s.expect("a block", peer.Put(ctx, owner, h, 0, bytes.NewReader(content)), wire.Unavailable)
	_, err := depot.CallList.Do(ctx, owner, depot.Cursor{})
	s.expect("reading, and a small write", errors.Join(err, d.survey(ctx)), nil)
	if fault := d.Status().Fault; fault != "no space left" {
		t.Errorf("the fault is %q", fault)
	}

	storage.full.Store(false)
	s.expect("the block again", peer.Put(ctx, owner, h, 0, bytes.NewReader(content)), nil)
	if fault := d.Status().Fault; fault != "" {
		t.Errorf("the fault is still %q", fault)
	}
}
