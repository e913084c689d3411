package holder_test

import (
	"bytes"
	"errors"
	"io"
	"net/http"
	"testing"

	"github.com/porch-backup/porch/agent/internal/spares"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/wan/circle"
	"github.com/porch-backup/porch/wan/peer"
)

// Whatever a member sends to a real gateway is answered, never as the gateway's
// own failure, and the block that it holds stays whole.
func FuzzMember(f *testing.F) {
	_, owner := pair(f)
	id := owner.Held.ID()
	blocks := peer.Blocks{Shelf: id.Shelf, Archives: []block.ArchiveID{id.Archive, {1}}}
	header, content := owner.Block(100)
	whole, _ := io.ReadAll(io.MultiReader(bytes.NewReader(header.Bytes()), content))
	var paths []string
	add := func(path string, body []byte) {
		f.Add(uint8(len(paths)), body)
		paths = append(paths, path)
	}
	add("/peer/v1/blocks/"+header.ID().String(), whole)
	add(string(peer.CallGreet), wire.Encode(circle.View{
		Presence:    []circle.Presence{{Home: id.Shelf.Group.Owner(), Online: true}},
		Successions: []circle.Succession{{Home: id.Shelf.Group.Owner(), Warrant: header.Owner}},
	}))
	add(string(peer.CallOffer), wire.Encode(peer.Offer{Header: header.Bytes()}))
	add(string(peer.CallMark), wire.Encode(peer.Mark{Blocks: blocks, Trash: true}))
	add(string(peer.CallAudit), wire.Encode(peer.Challenge{Block: id, Segment: 9}))
	add(string(peer.CallNews), wire.Encode(peer.Follow{Shelf: id.Shelf, After: peer.Cursor{Epoch: 1, Seq: 1}}))
	add(string(peer.CallRelease), wire.Encode(blocks.IDs()))
	add(string(peer.CallCount), wire.Encode(blocks))
	add(string(peer.CallRescue), wire.Encode(blocks))
	add(string(peer.CallNudge), wire.Encode(id.Shelf))
	add(string(peer.CallConsult), wire.Encode(blocks))
	add(string(spares.CallOffer), wire.Encode(peer.Offer{Header: header.Bytes()}))
	add(string(spares.CallShelves), wire.Encode(id.Shelf.Group.Owner()))
	add("/peer/v1/members", wire.Encode(wire.None{}))
	f.Fuzz(func(t *testing.T, route uint8, body []byte) {
		path, method := paths[int(route)%len(paths)], http.MethodPost
		if path == paths[0] {
			method = http.MethodPut
		}
		req, _ := wire.NewRequest(t.Context(), method, path, bytes.NewReader(body))
		if resp, err := wire.Send(owner, req); err == nil {
			_ = resp.Body.Close()
		} else if !wire.Answered(err) || errors.Is(err, wire.Failed) {
			t.Errorf("%s: %v", path, err)
		}
		if err := fetch(t, owner, id); err != nil {
			t.Errorf("after %s: %v", path, err)
		}
	})
}
