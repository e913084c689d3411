package album_test

import (
	"bytes"
	"encoding/hex"
	"errors"
	"flag"
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/porch-backup/porch/internal/album"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/wire"
)

var makeGolden = flag.Bool("make-golden", false, "write testdata/formats1.txt, before the format's first release only")

var (
	home     = identity.Secret{1}
	gateway  = identity.Seed{2}.Signer()
	audience = identity.Seed{3}.Signer()
	pass     = album.NewPass(audience, home.Signer().Key(), identity.Key{4})
	grant    = album.Grant{Owner: home.Warrant(gateway.Key(), 1), Serial: 7, Audience: album.Audience{
		Key: audience.Key(), Series: album.Series{5}, Renewed: true,
		Albums: []album.Album{{ID: album.ID{6}, List: archive.Hash{7}, Card: []byte("sealed")}},
	}}
)

func entries(count int) (all []album.Entry) {
	for i := range count {
		hash := archive.NameOf(archive.Data, fmt.Append(nil, i)).Hash
		all = append(all, album.Entry{Hash: hash, ID: block.ArchiveID{byte(i)}, Size: uint32(i + 1)})
	}
	return all
}

func TestWhatIsStoredAndSentKeepsItsBytes(t *testing.T) {
	signed := grant.Sign(gateway)
	id, hash := album.ID{6}, archive.Hash{7}
	var got strings.Builder
	for _, format := range []struct {
		name  string
		bytes []byte
	}{
		{"list", album.EncodeList(entries(2))},
		{"grant", wire.Encode(signed)},
		{"state", wire.Encode(album.State{Serial: 1, Audiences: []album.Audience{grant.Audience}, Follows: []album.Follow{{Pass: pass, Keep: []album.ID{id}}}, Notes: []byte{1}})},
		{"archives", wire.Encode(album.ArchivesAfter{Album: id, After: hash})},
		{"progress", wire.Encode(album.Progress{Waiting: "w", ArchiveSize: 1, K: 2, Holders: 3, Told: 4, TooOld: 5})},
		{"found", wire.Encode(album.Found{Sender: "s", Stale: true, Kept: []album.Kept{{Album: id, Endangered: true, Pinned: true, Obstacle: "o"}}})},
		{"held", wire.Encode(album.Held{Audience: audience.Key(), Version: grant.Version(), LacksLists: true})},
		{"lookup", wire.Encode(album.Lookup{Pass: pass, Have: grant.Version()})},
		{"newest", wire.Encode(album.Newest{Version: grant.Version(), Grant: &album.Signed{}})},
		{"query", wire.Encode(album.StockQuery{Pass: pass, Album: id, List: hash, Page: 1})},
		{"stock", wire.Encode(album.Stock{Copies: album.Bits{1}, Pinned: true, Shelves: []album.ShelfStock{{K: 1, N: 2, Blocks: album.Bits{2}}}})},
		{"contact", wire.Encode(album.Contact{Home: identity.Key{1}, Gateway: identity.Key{2}, Addrs: []string{"a"}, Holder: true, Name: "n"})},
	} {
		fmt.Fprintln(&got, format.name, hex.EncodeToString(format.bytes))
	}
	const path = "testdata/formats1.txt"
	if *makeGolden {
		if err := os.WriteFile(path, []byte(got.String()), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	if want, err := os.ReadFile(path); err != nil || string(want) != got.String() {
		t.Errorf("a format has changed (%v):\n%s", err, got.String())
	}
}

func TestOnlyTheWarrantedGatewaySignsAGrant(t *testing.T) {
	signed := grant.Sign(gateway)
	if opened, err := signed.Open(); err != nil || opened.Version() != grant.Version() {
		t.Fatalf("%+v, %v", opened, err)
	}
	for i := range signed.Body {
		changed := album.Signed{Body: bytes.Clone(signed.Body), Signature: signed.Signature}
		changed.Body[i] ^= 1
		if _, err := changed.Open(); !errors.Is(err, album.ErrForged) {
			t.Fatalf("a change to byte %d passed: %v", i, err)
		}
	}
	selfAppointed := grant
	selfAppointed.Owner.Gateway = audience.Key()
	for _, forged := range []album.Signed{grant.Sign(audience), selfAppointed.Sign(audience)} {
		if _, err := forged.Open(); err == nil {
			t.Error("a reader signed a grant")
		}
	}
	if stolen, recovered := (album.Version{Generation: 1, Serial: 1 << 60}), (album.Version{Generation: 2, Serial: 1}); stolen.After(recovered) || !recovered.After(stolen) {
		t.Error("a high serial outranks a recovery")
	}
}

func TestAPassServesOneReaderAndOneOwner(t *testing.T) {
	parsed, err := album.ParsePass(strings.TrimPrefix(pass.Query(), "?pass="))
	if err != nil || parsed != pass || !parsed.Valid() {
		t.Fatalf("%+v, %v", parsed, err)
	}
	otherReader, otherOwner := pass, pass
	otherReader.Reader[1] = 1
	otherOwner.Owner[1]++
	for _, p := range []album.Pass{otherReader, otherOwner, {}, album.NewPass(audience, pass.Owner, identity.Key{})} {
		if p.Valid() {
			t.Errorf("%+v is valid", p)
		}
	}
}

func openList(raw []byte) (album.List, error) {
	return album.OpenList(bytes.NewReader(raw), int64(len(raw)))
}

func TestAListFindsWhatItHasAndNothingElse(t *testing.T) {
	all := entries(301)
	absent := all[300]
	list, err := openList(album.EncodeList(append(entries(300), all[0])))
	if err != nil || list.Len() != 300 {
		t.Fatalf("%d entries, %v", list.Len(), err)
	}
	for _, e := range all[:300] {
		if found, position, err := list.Find(e.Hash); found != e || position < 0 {
			t.Fatalf("found %+v for %+v: %v", found, e, err)
		}
	}
	if _, position, err := list.Find(absent.Hash); position >= 0 || err != nil {
		t.Errorf("an absent archive is at %d: %v", position, err)
	}
}

func TestAListCannotAskForTooMuch(t *testing.T) {
	if _, err := openList(album.EncodeList(entries(album.MaxArchives + 1))); !errors.Is(err, album.ErrBadList) {
		t.Errorf("too many archives: %v", err)
	}
	list, _ := openList(album.EncodeList([]album.Entry{{Size: album.MaxArchiveSize + 1}}))
	if _, _, err := list.Find(archive.Hash{}); !errors.Is(err, album.ErrBadList) {
		t.Errorf("too large an archive: %v", err)
	}
}

func FuzzList(f *testing.F) {
	f.Add(album.EncodeList(entries(3)), []byte{1})
	f.Fuzz(func(t *testing.T, raw, content []byte) {
		list, err := openList(raw)
		if err != nil {
			return
		}
		hash := archive.NameOf(archive.Data, content).Hash
		if e, position, _ := list.Find(hash); position >= 0 && e.Hash != hash {
			t.Errorf("found %+v", e)
		}
		page, _ := list.Entries(0, album.StockPage)
		for _, e := range page {
			if e.Size > album.MaxArchiveSize {
				t.Errorf("listed %+v", e)
			}
		}
	})
}

func FuzzGrantAndPass(f *testing.F) {
	signed := grant.Sign(gateway)
	f.Add(signed.Body, strings.TrimPrefix(pass.Query(), "?pass="))
	f.Fuzz(func(t *testing.T, body []byte, query string) {
		if _, err := (album.Signed{Body: body, Signature: signed.Signature}).Open(); err == nil && !bytes.Equal(body, signed.Body) {
			t.Error("another body fits the signature")
		}
		if p, _ := album.ParsePass(query); p.Audience == pass.Audience && p.Valid() && p != pass {
			t.Errorf("%+v is valid", p)
		}
	})
}
