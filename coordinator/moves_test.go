package coordinator

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan/circle"
)

// Five homes have 2 GB each at 2/3, as 0.1.0 chose it. Moving one of them to 2/4
// takes 1 GB on each of the other four, beside the 1 GB that three of them have.
func TestOwnersMoveOnlyAsFarAsTheHoldersHaveRoom(t *testing.T) {
	for free, want := range map[int64]int{0.9e9: 0, 4e9: 0, 6e9: 5} {
		synctest.Test(t, func(t *testing.T) {
			w := newWorld(t)
			n := w.startMany(1)[0]
			ticket := w.ticket(n, 5)
			var gateways []*gateway
			for range 5 {
				g := newGateway()
				g.report.K, g.report.N = 2, 3
				if err := g.join(t.Context(), n, ticket); err != nil {
					t.Fatal(err)
				}
				gateways = append(gateways, g)
			}
			time.Sleep(time.Second)

			// Nothing is planned between the change of the records and that of the reports.
			err := n.change(t.Context(), func(e *edit) error {
				for _, g := range gateways {
					first := block.GroupOf(g.id, 1)
					record := *n.groups[first].Group
					record.AskedK, record.AskedN = 0, 0
					e.putGroup(record)
					g.report.K, g.report.N = 0, 0
					g.report.Stock.Free = free
					g.report.Stock.Uses = []block.GroupID{first}
					for i, slot := range record.Slots {
						stock := gateways[slot.Holder-1].report.Stock
						stock.Shelves = append(stock.Shelves, circle.ShelfReport{Shelf: block.Shelf{Group: first, Slot: uint8(i)}, Blocks: 100, Bytes: 1e9})
					}
				}
				for _, g := range gateways {
					n.presence.hearLocked(n.homes[g.id], g.report)
				}
				return nil
			})
			if err != nil {
				t.Fatal(err)
			}
			time.Sleep(2 * beat)

			moving := 0
			for _, g := range gateways {
				if h, _ := n.Home(g.id); h.Redundancy != (model.Code{K: 2, N: 4}).String() {
					t.Errorf("home %d stores new archives at %s", g.id, h.Redundancy)
				}
				if old, _ := n.Group(block.GroupOf(g.id, 1)); old.Moving {
					moving++
				}
			}
			if moving != want {
				t.Errorf("with %d bytes free %d homes move, want %d", free, moving, want)
			}
		})
	}
}

func TestAnOwnerOverItsShareLeavesTheOthersLessRoom(t *testing.T) {
	stock := circle.Stock{Free: 200, Shelves: []circle.ShelfReport{{Bytes: 700}}}
	used := map[model.HomeID]int64{1: 700, 2: 0, 3: 0}
	for owner, want := range map[model.HomeID]int64{1: 0, 2: 100, 3: 100} {
		if got := roomFor(owner, used, stock); got != want {
			t.Errorf("home %d has room for %d bytes, want %d", owner, got, want)
		}
	}
}
