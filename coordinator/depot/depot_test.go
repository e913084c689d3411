package depot

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net/http"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rs/zerolog"

	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/units"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan"
	"github.com/porch-backup/porch/wan/circle"
	"github.com/porch-backup/porch/wan/depot"
	"github.com/porch-backup/porch/wan/peer"
)

// scene is a circle of four homes. The first owns a group that the next two hold.
type scene struct {
	*testing.T
	keeps    circle.Keeps
	gateways [5]identity.Signer
	standing model.Standing
}

var (
	secret = identity.Secret{1}
	group  = circle.Group{ID: block.GroupOf(1, 1), K: 1, Slots: []circle.Slot{{Holder: 2}, {Holder: 3}}}
)

func newScene(t *testing.T, keeps circle.Keeps) *scene {
	s := &scene{T: t, keeps: keeps}
	for i := range s.gateways {
		s.gateways[i] = identity.NewSigner()
	}
	return s
}

func (s *scene) Charter() circle.Charter {
	return circle.Charter{Depot: s.keeps, Heartbeat: time.Minute, GoneAfter: 30 * units.Day}
}

func (s *scene) Group(id block.GroupID) (circle.Group, bool) { return group, id == group.ID }

func (s *scene) Member(id model.HomeID) (circle.Member, bool) {
	return circle.Member{ID: id, Standing: s.standing, Warrant: new(identity.Secret{byte(id)}.Warrant(s.gateways[id].Key(), 1))}, true
}

func (s *scene) Caller(key identity.Key) (circle.Member, error) {
	for id := model.HomeID(1); id <= 4; id++ {
		if s.gateways[id].Key() == key {
			m, _ := s.Member(id)
			return m, nil
		}
	}
	return circle.Member{}, circle.ErrStranger
}

// as returns a home's way to a depot. A node's way to itself needs no network.
func (s *scene) as(home model.HomeID, d *Depot) http.RoundTripper {
	mux := wire.NewMux()
	d.Route(mux)
	node, err := wan.Listen(wan.Config{Signer: s.gateways[home], Listen: "127.0.0.1:0", Handler: mux})
	if err != nil {
		s.Fatal(err)
	}
	s.Cleanup(func() { _ = node.Close() })
	return node.Peer(wan.Contact{Key: s.gateways[home].Key()})
}

// block makes slot 0 of an archive, signed for a home's secret.
func (s *scene) block(text string, by identity.Secret) (block.Header, []byte) {
	content := bytes.Repeat([]byte(text), 20_000)
	label := block.Label{Vault: "laptop", Name: archive.NameOf(archive.Data, content), Size: int64(len(content))}
	source := block.NewSource(by.SealKey(), block.IDOf(by.SealKey(), label.Vault, label.Name), label)
	d, err := source.Describe(bytes.NewReader(content), by.Warrant(s.gateways[1].Key(), 1), group.ID, 1, 2)
	if err != nil {
		s.Fatal(err)
	}
	d.Sign(s.gateways[1])
	coded, _ := io.ReadAll(d.Layout.Block(source.Padded(bytes.NewReader(content)), 0, 0))
	return block.Header{Descriptor: d}, coded
}

func (s *scene) expect(what string, err, want error) {
	s.Helper()
	if !errors.Is(err, want) {
		s.Errorf("%s gave %v; want %v", what, err, want)
	}
}

func TestOnlyWholeBlocksGetInAndOnlyTheirGroupReadsThem(t *testing.T) {
	eachStorage(t, func(t *testing.T, storage Storage) {
		s, ctx := newScene(t, circle.All), t.Context()
		d := New(Settings{Quota: 100_000}, storage, s, zerolog.Nop())
		owner, holder, other := s.as(1, d), s.as(2, d), s.as(4, d)
		put := func(from http.RoundTripper, h block.Header, content []byte) error {
			return peer.Put(ctx, from, h, 0, bytes.NewReader(content))
		}
		h, content := s.block("photo", secret)
		flipped := bytes.Clone(content)
		flipped[0] ^= 1
		foreign, itsContent := s.block("photo", identity.Secret{9})
		s.expect("a flipped bit", put(owner, h, flipped), wire.Invalid)
		s.expect("another home's descriptor", put(owner, foreign, itsContent), wire.Invalid)
		s.expect("a holder's block under all", put(holder, h, content), wire.Forbidden)
		if page, err := depot.CallList.Do(ctx, owner, depot.Cursor{}); len(page) > 0 || err != nil {
			t.Fatalf("the depot has %v, %v", page, err)
		}
		s.expect("the owner's block", put(owner, h, content), nil)
		next, nextContent := s.block("video", secret)
		s.expect("a block beyond the quota", put(owner, next, nextContent), wire.Full)

		_, body, err := peer.Get(ctx, holder, h.ID(), 4096, 0)
		if err != nil {
			t.Fatal(err)
		}
		if rest, _ := io.ReadAll(body); !bytes.Equal(rest, content[4096:]) {
			t.Error("the block came back wrong")
		}
		_, _, err = peer.Get(ctx, other, h.ID(), 0, 0)
		s.expect("an outsider's read", err, wire.Forbidden)
		_, _, err = peer.Get(ctx, s.as(0, d), h.ID(), 0, 0)
		s.expect("a stranger's read", err, wire.Stranger)
		_, err = depot.CallMark.Do(ctx, holder, depot.Mark{Blocks: []block.ID{h.ID()}, Trash: true})
		s.expect("a holder's deletion", err, wire.Forbidden)
		_, err = depot.CallMark.Do(ctx, owner, depot.Mark{Blocks: []block.ID{h.ID()}, Trash: true})
		if page, _ := depot.CallList.Do(ctx, owner, depot.Cursor{}); err != nil || len(page) != 1 || page[0].Trashed != 1 || page[0].At.Block(0) != h.ID() {
			t.Errorf("after the owner's deletion the depot has %v, %v", page, err)
		}

		rotten := append(h.Bytes(), flipped...)
		s.expect("rot", storage.Put(ctx, nameOf(blocksFolder, h.ID()), bytes.NewReader(rotten), int64(len(rotten))), nil)
		if intact, err := depot.CallCheck.Do(ctx, owner, h.ID()); intact || err != nil || d.Status().Blocks != 0 {
			t.Errorf("a rotten block was found %v, %v", intact, err)
		}
		s.keeps = circle.Endangered
		s.expect("an owner's block under endangered", put(owner, h, content), wire.Forbidden)
		s.expect("another slot's block", put(s.as(3, d), h, content), wire.Forbidden)
		s.expect("a holder's own block", put(holder, h, content), nil)
		if page, _ := depot.CallList.Do(ctx, owner, depot.Cursor{}); len(page) != 1 || page[0].Trashed != 0 {
			t.Errorf("a block that came again is listed as %v", page)
		}
	})
}

func TestTheTrashCountsOnlyRunningTimeHoweverManyRun(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, storage, settings := newScene(t, circle.All), folder(t.TempDir()), Settings{KeepDeleted: units.Duration(8 * time.Hour)}
		s.expect("claiming", Claim(t.Context(), storage, identity.Key{}), nil)
		var ids []block.ID
		for _, text := range []string{"deleted", "undeleted", "live"} {
			h, _ := s.block(text, secret)
			ids = append(ids, h.ID())
			s.expect("storing", storage.Put(t.Context(), nameOf(blocksFolder, h.ID()), bytes.NewReader(h.Bytes()), h.Size()), nil)
		}
		mark := func(trash bool, ids ...block.ID) {
			_, err := New(settings, storage, s, zerolog.Nop()).mark(t.Context(), circle.Member{ID: 1}, depot.Mark{Blocks: ids, Trash: trash})
			s.expect("marking", err, nil)
		}
		run := func(length time.Duration, want ...bool) {
			t.Helper()
			ctx, cancel := context.WithTimeout(t.Context(), length)
			defer cancel()
			var coordinators sync.WaitGroup
			for range 2 {
				coordinators.Go(func() { New(settings, storage, s, zerolog.Nop()).Run(ctx) })
				time.Sleep(7 * time.Minute)
			}
			coordinators.Wait()
			for i, id := range ids {
				if size, _ := storage.Size(t.Context(), nameOf(blocksFolder, id)); size > 0 != want[i] {
					t.Fatalf("block %d has %d bytes", i, size)
				}
			}
		}
		mark(true, ids[:2]...)
		time.Sleep(365 * units.Day)
		run(8*time.Hour, true, true, true)
		mark(true, ids[0])
		mark(false, ids[1])
		run(4*time.Hour, false, true, true)
		s.standing = model.Removed
		run(12*time.Hour, false, true, true)
		s.expect("passing the time", save(t.Context(), storage, clockName, 32*units.Day), nil)
		run(time.Hour, false, false, false)
	})
}
