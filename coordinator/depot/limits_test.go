package depot

import (
	"bytes"
	"errors"
	"io"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rs/zerolog"

	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/lab"
	"github.com/porch-backup/porch/internal/units"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/wan/circle"
	"github.com/porch-backup/porch/wan/depot"
	"github.com/porch-backup/porch/wan/peer"
)

// stocked returns a depot in a folder, with one block of the first home's.
func (s *scene) stocked(settings Settings) (*Depot, block.ID) {
	storage := folder(s.TempDir())
	h, content := s.block("photo", secret)
	whole := append(h.Bytes(), content...)
	s.expect("claiming", Claim(s.Context(), storage, identity.Key{}), nil)
	s.expect("storing", storage.Put(s.Context(), nameOf(blocksFolder, h.ID()), bytes.NewReader(whole), int64(len(whole))), nil)
	return New(settings, storage, s, zerolog.Nop()), h.ID()
}

func (s *scene) trash(d *Depot, id block.ID) error {
	_, err := d.mark(s.Context(), circle.Member{ID: 1}, depot.Mark{Blocks: []block.ID{id}, Trash: true})
	return err
}

func (s *scene) keepsAfterSweep(d *Depot, id block.ID) bool {
	_ = d.sweep(s.Context())
	size, _ := d.storage.Size(s.Context(), nameOf(blocksFolder, id))
	return size > 0
}

func TestALostOrDamagedClockShortensNoBlocksTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, ctx := newScene(t, circle.All), t.Context()
		d, id := s.stocked(Settings{KeepDeleted: units.Duration(14 * units.Day)})
		s.expect("a year", save(ctx, d.storage, clockName, 365*units.Day), nil)
		go func() { _ = d.tick(ctx) }()
		synctest.Wait()
		s.expect("losing the clock", d.storage.Delete(ctx, clockName), nil)
		s.expect("deleting", s.trash(d, id), nil)
		time.Sleep(2 * d.step())
		if !s.keepsAfterSweep(d, id) {
			t.Fatal("the block ended after two hours")
		}
		s.expect("damage", d.storage.Put(ctx, clockName, strings.NewReader("rot"), 3), nil)
		s.expect("deleting by a damaged clock", s.trash(d, id), wire.Unavailable)
		s.expect("mending it", d.tick(ctx), nil)
		s.expect("deleting after that", s.trash(d, id), nil)
	})
}

func TestARescueTakesItsBlockOutOfTheTrash(t *testing.T) {
	s := newScene(t, circle.Endangered)
	d, id := s.stocked(Settings{})
	s.expect("deleting", s.trash(d, id), nil)
	has, err := depot.CallHas.Do(t.Context(), s.as(2, d), id)
	s.expect("a year", errors.Join(err, save(t.Context(), d.storage, clockName, 365*units.Day)), nil)
	if !has || !s.keepsAfterSweep(d, id) {
		t.Error("the holder was told that the depot has a block which then ended")
	}
}

func TestOneHomeCannotTakeMoreThanItsShareOfTheDepot(t *testing.T) {
	s, ctx := newScene(t, circle.All), t.Context()
	d, id := s.stocked(Settings{Quota: 100 * leastCharge})
	owner := s.as(1, d)
	served := 0
	for ; served < 100*checkBurst; served++ {
		if _, err := depot.CallCheck.Do(ctx, owner, id); err != nil {
			s.expect("a flood of checks", err, wire.Unavailable)
			break
		}
	}
	if served < checkBurst || served == 100*checkBurst {
		t.Errorf("%d checks were served", served)
	}

	next, _ := s.block("video", secret)
	stalled, end := io.Pipe()
	for range maxBusyEach {
		go func() { _ = peer.Put(ctx, owner, next, 0, stalled) }()
	}
	busy := func(want int) {
		lab.Eventually(t, func() error { return lab.Unless(d.busy.Out() == want, "%d uploads stand still", d.busy.Out()) })
	}
	busy(maxBusyEach)
	_, err := depot.CallList.Do(ctx, owner, depot.Cursor{})
	s.expect("one request too many", err, wire.Unavailable)
	_, err = depot.CallList.Do(ctx, s.as(2, d), depot.Cursor{})
	s.expect("another home's request", errors.Join(err, end.Close()), nil)
	busy(0)

	d.count(1, 100, 100*4096)
	_, err = depot.CallHas.Do(ctx, owner, next.ID())
	s.expect("many small blocks", err, wire.Full)
}

func FuzzName(f *testing.F) {
	f.Add(nameOf(blocksFolder, block.ID{Shelf: block.Shelf{Group: group.ID, Slot: 63}, Archive: block.ArchiveID{0xab}}), uint64(group.ID), []byte{1, 2})
	f.Fuzz(func(t *testing.T, name string, group uint64, rest []byte) {
		if id, ok := idOf(blocksFolder, name); ok && nameOf(blocksFolder, id) != name {
			t.Errorf("%q passes for %v", name, id)
		}
		rest = append(rest, make([]byte, 17)...)
		id := block.ID{Shelf: block.Shelf{Group: block.GroupID(group), Slot: rest[0] % 64}, Archive: block.ArchiveID(rest[1:])}
		if got, ok := idOf(trashFolder, nameOf(trashFolder, id)); !ok || got != id || !strings.HasPrefix(nameOf(trashFolder, id), ownerFolder(trashFolder, id.Shelf.Group.Owner())) {
			t.Errorf("%v is at %s, which reads as %v", id, nameOf(trashFolder, id), got)
		}
	})
}
