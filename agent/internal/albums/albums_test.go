package albums

import (
	"bytes"
	"context"
	"encoding/hex"
	"errors"
	"io"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"

	"github.com/porch-backup/porch/agent/roster"
	"github.com/porch-backup/porch/internal/album"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/scheduler"
	"github.com/porch-backup/porch/wan"
)

var (
	ownersHome    = identity.Secret{1}
	ownersGateway = identity.Seed{2}.Signer()
	ownersWarrant = ownersHome.Warrant(ownersGateway.Key(), 1)
	owner         = ownersWarrant.Home
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// fakeLine has each gateway answer every request with the same bytes, and notes who was asked.
type fakeLine struct {
	answers map[identity.Key][]byte

	mu      sync.Mutex
	asked   []byte
	classes []scheduler.Class
}

type roundTripper func(*http.Request) (*http.Response, error)

func (f roundTripper) RoundTrip(r *http.Request) (*http.Response, error) { return f(r) }

func (l *fakeLine) Peer(to wan.Contact) http.RoundTripper {
	return roundTripper(func(*http.Request) (*http.Response, error) {
		l.mu.Lock()
		defer l.mu.Unlock()
		l.asked = append(l.asked, to.Key[0])
		w := httptest.NewRecorder()
		_, _ = w.Write(l.answers[to.Key])
		return w.Result(), nil
	})
}

func (l *fakeLine) Sending(_ context.Context, _ scheduler.Flow, body io.Reader) io.Reader {
	return body
}

func (l *fakeLine) Receiving(_ context.Context, flow scheduler.Flow, body io.Reader) io.Reader {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.classes = append(l.classes, flow.Class)
	return body
}

// The homes of a scene: 1 is an earlier reader, 2 to 4 hold a block each at 2 of 3, and 5 is the owner.
const sceneGroup block.GroupID = 1<<32 | 1

type scene struct {
	*transfer
	line    *fakeLine
	content []byte
	offers  offers
}

func homeAt(number byte) source { return source{gateway: identity.Key{number}} }

func newScene(t *testing.T) scene {
	content := make([]byte, 100_000)
	_, _ = rand.NewChaCha8([32]byte{}).Read(content)
	label := block.Label{Vault: "v", Name: archive.NameOf(archive.Data, content), Size: int64(len(content))}
	coded := block.NewSource(identity.SealKey{}, block.ArchiveID{9}, label)
	d := must(coded.Describe(bytes.NewReader(content), ownersWarrant, sceneGroup, 2, 3))
	d.Sign(ownersGateway)
	var blocks [3]bytes.Buffer
	padded := io.NewSectionReader(coded.Padded(bytes.NewReader(content)), 0, d.Layout.PaddedSize())
	if err := d.Layout.Encode(padded, []io.Writer{&blocks[0], &blocks[1], &blocks[2]}); err != nil {
		t.Fatal(err)
	}
	line := &fakeLine{answers: map[identity.Key][]byte{{1}: bytes.Clone(content), {5}: bytes.Clone(content)}}
	group := groupOffer{groupCode: groupCode{sceneGroup, 2, 3}}
	for slot := range uint8(3) {
		line.answers[identity.Key{2 + slot}] = append(block.Header{Slot: slot, Descriptor: d}.Bytes(), blocks[slot].Bytes()...)
		group.blocks = append(group.blocks, blockOffer{from: homeAt(2 + slot), slot: slot})
	}
	gateway := identity.Seed{3}.Signer()
	file := must(os.Create(filepath.Join(t.TempDir(), "archive")))
	t.Cleanup(func() { _ = file.Close() })
	service := &Service{Config: Config{Gateway: gateway, Line: line, Roster: must(roster.Open(roster.Config{Gateway: gateway, StateDir: t.TempDir()}))}}
	return scene{
		transfer: &transfer{
			Service: service, file: file, want: read{pass: album.Pass{Owner: owner}, hash: label.Name.Hash},
			entry: album.Entry{ID: d.Archive, Size: uint32(len(content))},
		},
		line: line, content: content, offers: offers{readers: []source{homeAt(1)}, groups: []groupOffer{group}, owner: []source{homeAt(5)}},
	}
}

func TestWhatAnotherHomeHasChangedIsRejectedAndTheNextIsAsked(t *testing.T) {
	damages := map[string]func([]byte) []byte{
		"flipped":   func(b []byte) []byte { b[len(b)/2] ^= 1; return b },
		"cut short": func(b []byte) []byte { return b[:len(b)/2] },
		"endless":   func([]byte) []byte { return make([]byte, 1<<20) },
	}
	for name, damage := range damages {
		for _, c := range []struct{ lying, asked []byte }{
			{nil, []byte{1}},
			{[]byte{1}, []byte{1, 2, 3}},
			{[]byte{1, 2}, []byte{1, 2, 3, 4}},
			{[]byte{1, 2, 4}, []byte{1, 2, 3, 4, 5}},
			{[]byte{1, 2, 4, 5}, []byte{1, 2, 3, 4, 5}},
		} {
			s := newScene(t)
			for _, home := range c.lying {
				s.line.answers[identity.Key{home}] = damage(s.line.answers[identity.Key{home}])
			}
			err := s.fromAny(t.Context(), s.offers)
			got := must(os.ReadFile(s.file.Name()))
			slices.Sort(s.line.asked)
			switch hopeless := slices.Contains(c.lying, 5); {
			case !bytes.Equal(slices.Compact(s.line.asked), c.asked):
				t.Errorf("%s at %v: it asked %v", name, c.lying, s.line.asked)
			case len(got) > len(s.content):
				t.Errorf("%s at %v: the file outgrew its room", name, c.lying)
			case hopeless != errors.Is(err, album.ErrOutOfReach), !hopeless && !bytes.Equal(got, s.content):
				t.Errorf("%s at %v: %v", name, c.lying, err)
			}
			if urgent := slices.Min(s.line.classes); urgent <= scheduler.Safe {
				t.Errorf("an album was read at class %d, which competes with backups", urgent)
			}
		}
	}
}

func TestAnAlbumIsEndangeredOnceOverHalfItsSpareBlocksAreLost(t *testing.T) {
	for _, c := range []struct{ k, n, fewestHealthy int }{{1, 2, 2}, {2, 3, 3}, {2, 4, 3}, {3, 6, 5}, {4, 8, 6}} {
		for have := range c.n + 1 {
			var sv survey
			for slot := range have {
				shelf := album.ShelfStock{Shelf: block.Shelf{Group: sceneGroup, Slot: uint8(slot)}, K: uint8(c.k), N: uint8(c.n), Blocks: album.Bits{1}}
				// A former holder has the same block, and readers and the owner have copies.
				stock := album.Stock{Copies: album.Bits{1}, Shelves: []album.ShelfStock{shelf, shelf}}
				sv.replies = append(sv.replies, reply[album.Stock]{answer: stock})
			}
			if got := isEndangered(offersOf(sv, read{}, 0)); got != (have < c.fewestHealthy) {
				t.Errorf("%d blocks at %d of %d: endangered is %v", have, c.k, c.n, got)
			}
		}
	}
}

func TestOnlyAHolderIsBelievedToHaveBlocks(t *testing.T) {
	s := newScene(t)
	stock := album.Stock{Shelves: []album.ShelfStock{{K: 1, N: 2}, {K: 0, N: 2}, {K: 1, N: 200}, {Shelf: block.Shelf{Slot: 2}, K: 1, N: 2}}}
	if reader, holder := s.plausible(stock, source{}), s.plausible(stock, source{holder: true}); len(reader.Shelves) != 0 || len(holder.Shelves) != 1 {
		t.Errorf("of a reader %+v, and of a holder %+v", reader, holder)
	}
}

func grantOf(audience byte, serial uint64, albums ...album.Album) storedGrant {
	g := album.Grant{Owner: ownersWarrant, Serial: serial, Audience: album.Audience{Key: identity.Key{audience}, Albums: albums}}
	return storedGrant{g, g.Sign(ownersGateway)}
}

func commitList(t *testing.T, st *store, list []byte) error {
	f := must(os.CreateTemp(t.TempDir(), ""))
	defer f.Close()
	must(f.Write(list))
	return st.commitList(owner, archive.NameOf(archive.Index, list).Hash, f, int64(len(list)))
}

func TestAWithdrawalOutlastsARestartAndAReplay(t *testing.T) {
	st := must(openStore(t.TempDir()))
	list := album.EncodeList([]album.Entry{{Size: 1}})
	a := album.Album{List: archive.NameOf(archive.Index, list).Hash}
	if err := errors.Join(st.put(grantOf(1, 1, a)), commitList(t, st, list)); err != nil || !st.hasList(owner, a.List) {
		t.Fatal(err)
	}
	if err := st.put(grantOf(1, 2)); err != nil {
		t.Fatal(err)
	}
	st = must(openStore(st.dir))
	if err := st.put(grantOf(1, 1, a)); err != nil {
		t.Fatal(err)
	}
	if g := must(st.grant(owner, identity.Key{1})); len(g.Audience.Albums) > 0 || st.hasList(owner, a.List) || commitList(t, st, list) == nil {
		t.Errorf("the album or its list is back: %+v", g.Grant)
	}
	if err := os.WriteFile(st.grantPath(owner, identity.Key{1}), []byte("rotten"), 0o600); err != nil {
		t.Fatal(err)
	}
	if _, err := st.grant(owner, identity.Key{1}); !errors.Is(err, errNoGrant) || len(st.versions(owner)) > 0 {
		t.Errorf("a rotten grant is still claimed, so nobody would send it again: %v", err)
	}
}

func TestOneOwnerCannotFillTheStoreAndCanAlwaysWithdraw(t *testing.T) {
	st := must(openStore(t.TempDir()))
	large := album.Album{Card: make([]byte, album.MaxState)}
	var err error
	for audience := byte(1); err == nil && audience < 200; audience++ {
		err = st.put(grantOf(audience, 1, large))
	}
	if !errors.Is(err, errStoreFull) || folderSize(st.dir) > maxOwnerBytes {
		t.Fatalf("the store has %d bytes: %v", folderSize(st.dir), err)
	}
	if err := st.put(grantOf(1, 2)); err != nil {
		t.Errorf("withdrawing: %v", err)
	}
}

func TestAStateOfTheFirstFormatOpens(t *testing.T) {
	const vault = "album:0001020304050607"
	key := identity.SealKey{1}.Subkey("album state 1")
	golden := must(hex.DecodeString("5286ccae03d04d5350146bf7074542073df64562dc1029cec8ae28bc914d2549c3117492bb66fc45c4da47298c0c9281900b5911a8dbed"))
	if state, err := openState(key, vault, golden); err != nil || state.Serial != 3 || string(state.Notes) != "notes" {
		t.Errorf("%+v, %v", state, err)
	}
	if _, err := openState(key, "album:0001020304050608", golden); !errors.Is(err, wire.Forbidden) {
		t.Errorf("another device's state opens: %v", err)
	}
}
