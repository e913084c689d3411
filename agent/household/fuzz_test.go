package household_test

import (
	"bytes"
	"errors"
	"net/http"
	"strings"
	"testing"

	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/lab"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/lan"
)

// scoped is the form of a request about a vault.
type scoped[T any] struct {
	Vault   archive.Vault `cbor:"1,keyasint"`
	Request T             `cbor:"2,keyasint"`
}

// Whatever a device sends to a real gateway is answered, never as the gateway's
// own failure, and another device's vault stays as it was. Without a pairing,
// nothing succeeds.
func FuzzDevice(f *testing.F) {
	home := gateway(f)
	victim, device := home.Pair("victim"), home.Pair("device")
	names := victim.Store(1, 100)
	paired, unpaired := home.DialLAN(f, device.Signer), home.DialLAN(f, identity.NewSigner())
	ids := []block.ID{{Shelf: block.Shelf{Group: 1}}}
	var paths []string
	add := func(path string, body []byte) {
		f.Add(uint8(len(paths)), body, true)
		f.Add(uint8(len(paths)), body, false)
		paths = append(paths, "/porch/v1"+path)
	}
	add("/vaults/646576696365/"+archive.NameOf(archive.Data, []byte("content")).String(), []byte("content"))
	add("/hold/blocks/"+ids[0].String(), []byte("PORCHBLK"))
	for _, vault := range []archive.Vault{"device", "victim"} {
		add("/status", wire.Encode(scoped[wire.None]{Vault: vault}))
		add("/list", wire.Encode(scoped[archive.Name]{vault, names[0]}))
		for _, path := range []string{"/delete", "/want", "/done", "/recheck"} {
			add(path, wire.Encode(scoped[[]archive.Name]{vault, names}))
		}
	}
	add("/hold/report", wire.Encode(lan.HoldReport{Stored: [][]byte{{1}}, Gone: ids, Rejected: ids}))
	add("/hold/inventory", wire.Encode(lan.Inventory{Blocks: ids, Last: true}))
	for _, path := range []string{"/hello", "/locate", "/enrol"} {
		add(path, wire.Encode(map[int]lan.Enrol{2: {Name: "victim", Claim: &lan.Claim{}, Takeover: &identity.Signature{}}}))
	}
	f.Fuzz(func(t *testing.T, route uint8, body []byte, isPaired bool) {
		path, method, as := paths[int(route)%len(paths)], http.MethodPost, unpaired
		if strings.Contains(path, "/vaults/") || strings.Contains(path, "/blocks/") {
			method = http.MethodPut
		}
		if isPaired {
			as = paired
		}
		req, _ := wire.NewRequest(t.Context(), method, path, bytes.NewReader(body))
		if resp, err := wire.Send(as, req); err == nil {
			if _ = resp.Body.Close(); !isPaired {
				t.Errorf("%s succeeds without a pairing", path)
			}
		} else if errors.Is(err, wire.Failed) || !wire.Answered(err) && len(body) < 4096 { // a refusal can cut a long body off
			t.Errorf("%s: %v", path, err)
		}
		if listing, err := victim.List(t.Context()); err != nil || len(listing.Archives) != 1 {
			t.Errorf("after %s the other vault has %v, %v", path, listing, err)
		}
	})
}

func gateway(t testing.TB) *lab.Home {
	home := lab.NewHome(t, "home")
	home.InProcess = true
	return home.Start()
}
