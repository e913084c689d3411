package peer

import (
	"testing"

	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/lab/pinned"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/wan/circle"
)

func TestTheGatewayProtocolIsAsReleased(t *testing.T) {
	id := block.ID{Shelf: block.Shelf{Group: 1, Slot: 2}, Archive: block.ArchiveID{3}}
	blocks := Blocks{Shelf: id.Shelf, Archives: []block.ArchiveID{id.Archive}}
	pinned.Bytes(t, "path", []byte(blockPath(id, 4)))
	pinned.Call(t, CallGreet, circle.View{You: 1}, circle.View{You: 2})
	pinned.Call(t, CallOffer, Offer{Header: []byte{1}}, Progress{Held: true, Have: 2})
	pinned.Call(t, CallMark, Mark{Blocks: blocks, Trash: true}, blocks.Archives)
	pinned.Call(t, CallAudit, Challenge{Block: id, Segment: 4}, Response{Header: []byte{5}, Proof: block.Proof{Segment: []byte{6}, Path: []block.Root{{7}}}})
	pinned.Call(t, CallNews, Follow{Shelf: id.Shelf, After: Cursor{Epoch: 4, Seq: 5}}, News{
		Items: []Item{{Archive: id.Archive, Held: true, Label: &block.SealedLabel{6}}, {Settled: true}, {Trashed: true}},
		Next:  Cursor{Epoch: 7, Seq: 8}, Unsure: true,
	})
	pinned.Call(t, CallRelease, blocks.IDs(), wire.None{})
	pinned.Call(t, CallCount, blocks, []bool{true, false})
	pinned.Call(t, CallRescue, blocks, wire.None{})
	pinned.Call(t, CallNudge, id.Shelf, wire.None{})
	pinned.Call(t, CallConsult, blocks, []Verdict{Unsure, Coming, Needed, Surplus})
}
