package disperse

import (
	"testing"

	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/wan/peer"
)

func TestOnlyABlockThatIsDeletedOrHeldElsewhereIsSurplus(t *testing.T) {
	const old, current = block.GroupID(1), block.GroupID(2)
	in := func(group block.GroupID, placed block.Slots, retiring bool) buffer.Placement {
		return buffer.Placement{Group: group, K: 2, N: 3, Placed: placed, Retiring: retiring}
	}
	placed := func(placements ...buffer.Placement) buffer.Archive { return buffer.Archive{Placements: placements} }
	for _, c := range []struct {
		what           string
		archive        buffer.Archive
		open, isHolder bool
		want           peer.Verdict
	}{
		{"the holder has lost it", placed(in(old, 0b110, false)), true, true, peer.Needed},
		{"the new holder lacks it", placed(in(old, 0b110, false)), true, false, peer.Needed},
		{"the new holder has it", placed(in(old, 0b111, false)), true, false, peer.Surplus},
		{"the coordinator has closed the group", placed(in(old, 0b111, false)), false, false, peer.Unsure},
		{"it is moving", placed(in(old, 0b111, true), in(current, 0b011, false)), false, false, peer.Unsure},
		{"it has moved", placed(in(old, 0b111, true), in(current, 0b111, false)), false, false, peer.Surplus},
		{"no other block is known", placed(), true, false, peer.Unsure},
		{"it is a fragment", buffer.Archive{Fragment: true}, true, true, peer.Needed},
		{"it is a fragment, at a former holder", buffer.Archive{Fragment: true}, true, false, peer.Unsure},
		{"it is long gone", buffer.Archive{Life: buffer.Purged}, true, false, peer.Surplus},
		{"it is deleted", buffer.Archive{Life: buffer.Trashed, Placements: []buffer.Placement{in(old, 0b110, false)}}, true, true, peer.Surplus},
	} {
		if got := judge(c.archive, block.Shelf{Group: old}, c.open, c.isHolder, current); got != c.want {
			t.Errorf("%s: the verdict is %d, want %d", c.what, got, c.want)
		}
	}
}
