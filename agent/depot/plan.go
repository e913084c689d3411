package depot

import (
	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan/circle"
)

// worthKeeping returns those of the depot's blocks that should not be in its
// trash. online has the slots whose holders are there now.
func worthKeeping(keeps circle.Keeps, a buffer.Archive, p buffer.Placement, online block.Slots) block.Slots {
	threshold := model.RescueThreshold(model.Code{K: p.K, N: p.N})
	switch {
	case a.Unwanted(p):
		return 0
	case a.Fragment:
		return p.Depot.Live()
	case keeps == circle.All || p.Depot.Owed || p.Placed.Count() < threshold:
		return p.Depot.Kept
	case (p.Placed & online).Count() < threshold:
		// A night's absence neither lets a block go nor brings one back.
		return p.Depot.Live()
	case keeps == circle.Endangered && !p.Complete():
		return p.Depot.Live()
	}
	return p.Depot.Kept &^ p.Placed
}

// toSend returns the slots of an archive that its owner should put into the
// depot. absent has those whose holders take no blocks.
func toSend(keeps circle.Keeps, k int, placed, kept, absent block.Slots) (slots block.Slots) {
	switch keeps {
	case circle.Assist:
		return absent &^ placed &^ kept
	case circle.All:
		// The first k cost no coding, and any others that are there count too.
		for slot := range (block.FirstSlots(k) &^ kept).All() {
			slots = slots.With(slot, (slots|kept).Count() < k)
		}
	}
	return slots
}

// toCollect returns the slots whose holders should be told to get their blocks
// with the depot's help. Nobody else may know that they lack them.
func toCollect(a buffer.Archive, p buffer.Placement) block.Slots {
	lacking := block.FirstSlots(p.N) &^ p.Placed
	switch {
	case !a.Listed() || p.Retiring || a.Use == buffer.Outgoing:
		return 0
	case p.Placed.Count() < p.K && (p.Placed|p.Depot.Kept).Count() >= p.K:
		return lacking
	}
	return lacking & p.Depot.Kept
}

// mayRelease reports whether an outgoing archive waits for nothing but absent
// holders that the depot stands in for or, if stuck, for the depot itself.
// The homes alone must be able to rebuild it.
func mayRelease(keeps circle.Keeps, group circle.Group, placed, kept block.Slots, stuck bool) bool {
	all := block.FirstSlots(group.N())
	depotStandsIn := keeps == circle.Assist && placed|kept == all && placed.Count() >= group.K
	onlyDepotLacks := stuck && placed == all
	return depotStandsIn || onlyDepotLacks
}
