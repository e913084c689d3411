package e2e_test

import (
	"encoding/base32"
	"errors"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/porch-backup/porch/agent/status"
	"github.com/porch-backup/porch/internal/album"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/lab"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/wan"
	"github.com/porch-backup/porch/wan/peer"
)

// speakAs stops a gateway, and returns a node with its key, and its home's key.
func speakAs(t *testing.T, h *lab.Home) (*wan.Node, identity.Key) {
	t.Helper()
	home := *h.Status().Gateway.Home
	h.Kill()
	signer, err := identity.LoadSigner(filepath.Join(h.StateDir, "gateway.key"))
	if err != nil {
		t.Fatal(err)
	}
	return listenAs(t, signer), home
}

func listenAs(t *testing.T, signer identity.Signer) *wan.Node {
	t.Helper()
	node, err := wan.Listen(wan.Config{Signer: signer, Listen: lab.Address(), Handler: wire.NewMux()})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = node.Close() })
	return node
}

// openLink follows the specification, not the code.
func openLink(t *testing.T, link string) (owner identity.Key, audience identity.Signer) {
	t.Helper()
	frame, _ := base32.StdEncoding.WithPadding(base32.NoPadding).DecodeString(strings.ToUpper(strings.TrimPrefix(link, "porch-album-")))
	body, err := wire.Unframe(1, frame)
	if err != nil {
		t.Fatal(err)
	}
	return identity.Key(body), identity.Seed(identity.SealKey(body[32:]).Subkey("album pass key 1")).Signer()
}

func TestAReaderGetsOnlyWhatItsLinkLists(t *testing.T) {
	t.Parallel()
	c := newAlbumCircle(t, "1/2", 2, 2)
	c.laptop.Porch("backup", c.folder, "--wait", "safe").OK()
	link := c.share(summer, "family")
	c.share("The office party", "colleagues")
	c.fetches(follower(c.readers[0], link), summer)
	c.readers[1].Setup("tablet")
	c.holders[0].Await("it knows the circle", func(s status.Status) bool { return s.Circle.HomesOnline == 4 })
	reader, readersHome := speakAs(t, c.readers[0])
	member, membersHome := speakAs(t, c.readers[1])
	owner, audience := openLink(t, link)
	pass := album.NewPass(audience, owner, readersHome)
	ctx := t.Context()
	contactOf := func(h *lab.Home) wan.Contact { return wan.Contact{Key: h.Status().Gateway.Key, Addrs: []string{h.WAN}} }
	holder := contactOf(c.holders[0])
	get := func(from *wan.Node, to wan.Contact, pass album.Pass, path string) ([]byte, error) {
		req, _ := wire.NewRequest(ctx, http.MethodGet, album.PeerPrefix+path+pass.Query(), nil)
		resp, err := wire.Send(from.Peer(to), req)
		if err != nil {
			return nil, err
		}
		defer resp.Body.Close()
		return io.ReadAll(resp.Body)
	}

	newest, err := album.CallLookup.Do(ctx, reader.Peer(holder), album.Lookup{Pass: pass})
	if err != nil {
		t.Fatal(err)
	}
	grant, _ := newest.Grant.Open()
	shared := grant.Audience.Albums[0]
	listPath := shared.ID.String() + "/lists/" + shared.List.String()
	raw, _ := get(reader, holder, pass, listPath)
	list, _ := album.OpenList(strings.NewReader(string(raw)), int64(len(raw)))
	entries, _ := list.Entries(0, album.StockPage)
	archivePath := func(hash archive.Hash) string { return shared.ID.String() + "/archives/" + hash.String() }

	// Every block that the holder has is asked for under every name that the album has.
	var served, refused int
	var blockPath string
	for id, err := range block.Dir(filepath.Join(c.holders[0].BufferDir, "blocks")).All() {
		if err != nil {
			t.Fatal(err)
		}
		for _, e := range entries {
			path := archivePath(e.Hash) + "/" + id.String()
			switch _, err := get(reader, holder, pass, path); {
			case e.ID == id.Archive && err == nil:
				served++
				blockPath = path
			case e.ID != id.Archive && errors.Is(err, wire.Conflict):
				refused++
			default:
				t.Errorf("%s: %v", path, err)
			}
		}
		if _, _, err := peer.Get(ctx, reader.Peer(holder), id, 0, 0); id.Shelf.Group.Owner() == 1 && !errors.Is(err, wire.Stranger) {
			t.Errorf("the backups' route answered a reader with %v", err)
		}
	}
	if served != len(entries) || served == 0 || refused < 5*served {
		t.Errorf("%d blocks of %d archives were served, and %d refused", served, len(entries), refused)
	}
	for _, path := range lab.Files(filepath.Join(c.owner.BufferDir, "archives")) {
		file, _ := os.ReadFile(path)
		hash := archive.NameOf(archive.Data, file[512:]).Hash
		listed := slices.ContainsFunc(entries, func(e album.Entry) bool { return e.Hash == hash })
		if _, err := get(reader, contactOf(c.owner), pass, archivePath(hash)); listed != (err == nil) {
			t.Errorf("the owner answered %v for an archive whose being listed is %v", err, listed)
		}
	}

	guessed := album.NewPass(identity.NewSigner(), owner, membersHome)
	guessed.Audience = pass.Audience
	for who, try := range map[string]struct {
		from *wan.Node
		pass album.Pass
	}{
		"a member with no link":           {member, guessed},
		"a member with another's pass":    {member, pass},
		"a member with a link of its own": {member, album.NewPass(identity.NewSigner(), owner, membersHome)},
		"a stranger with the link":        {listenAs(t, identity.NewSigner()), pass},
	} {
		for _, to := range []wan.Contact{holder, contactOf(c.owner)} {
			_, lookupErr := album.CallLookup.Do(ctx, try.from.Peer(to), album.Lookup{Pass: try.pass})
			_, stockErr := album.CallStock.Do(ctx, try.from.Peer(to), album.StockQuery{Pass: try.pass, Album: shared.ID, List: shared.List})
			_, compareErr := album.CallCompare.Do(ctx, try.from.Peer(to), owner)
			failures := []error{lookupErr, stockErr, compareErr}
			for _, path := range []string{listPath, archivePath(entries[0].Hash), blockPath} {
				_, err := get(try.from, to, try.pass, path)
				failures = append(failures, err)
			}
			for i, err := range failures {
				if !wire.Answered(err) {
					t.Errorf("request %d of %s got %v", i, who, err)
				}
			}
		}
	}

	// A reader cannot widen its own grant.
	grant.Serial++
	if _, err := album.CallGrant.Do(ctx, reader.Peer(holder), grant.Sign(audience)); !errors.Is(err, wire.Invalid) {
		t.Errorf("a grant that a reader signed got %v", err)
	}
}
