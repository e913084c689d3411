package depot

import (
	"testing"

	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/wan/circle"
)

func TestWhatTheDepotIsToldToKeep(t *testing.T) {
	for _, c := range []struct {
		what                          string
		keeps                         circle.Keeps
		life                          buffer.Life
		placed, online, trashed, want block.Slots
	}{
		{"a live archive", circle.All, buffer.Live, 0b1111, 0b1111, 0b01, 0b11},
		{"a deleted archive", circle.All, buffer.Trashed, 0b1111, 0b1111, 0, 0},
		{"a block that its holder has taken", circle.Assist, buffer.Live, 0b1101, 0b1111, 0, 0b10},
		{"an archive that is still being repaired", circle.Endangered, buffer.Live, 0b1101, 0b1111, 0, 0b11},
		{"an archive that is whole again", circle.Endangered, buffer.Live, 0b1111, 0b0111, 0, 0},
		{"holders that are away but not lost", circle.Endangered, buffer.Live, 0b1111, 0b0011, 0b01, 0b10},
		{"danger that has come back", circle.Endangered, buffer.Live, 0b0011, 0b1111, 0b11, 0b11},
	} {
		p := buffer.Placement{K: 2, N: 4, Placed: c.placed, Depot: buffer.Stock{Kept: 0b11, Trashed: c.trashed}}
		if got := worthKeeping(c.keeps, buffer.Archive{Life: c.life, Placements: []buffer.Placement{p}}, p, c.online); got != c.want {
			t.Errorf("%s, under %s: keeps %b; want %b", c.what, c.keeps, got, c.want)
		}
	}
}

func TestAFullCopyIsAnyKBlocks(t *testing.T) {
	for kept, want := range map[block.Slots]block.Slots{0: 0b111, 0b010: 0b101, 0b11000: 0b001, 0b11100: 0} {
		if got := toSend(circle.All, 3, 0, kept, 0); got != want {
			t.Errorf("beside %b it sends %b; want %b", kept, got, want)
		}
	}
}

func TestTheDepotNeverGetsTheOnlyCopy(t *testing.T) {
	group := circle.Group{K: 2, Slots: make([]circle.Slot, 3)}
	if mayRelease(circle.Assist, group, 0b001, 0b110, true) || !mayRelease(circle.Assist, group, 0b011, 0b100, false) {
		t.Error("an archive may leave the gateway once k homes have it, and no sooner")
	}
}
