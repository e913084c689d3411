package circle

import (
	"slices"

	"github.com/porch-backup/porch/model"
)

// Merged returns the group with every home that another history of it has in a slot
// added as a former holder, so that no block is forgotten. Its holders stay as they are.
// A closed group stays closed, since its owner has said that nothing is left in it.
func (g Group) Merged(other Group) Group {
	if g.K != other.K || g.N() != other.N() {
		return g
	}
	g.Slots = slices.Clone(g.Slots)
	for i, theirs := range other.Slots {
		slot := &g.Slots[i]
		for _, id := range append([]model.HomeID{theirs.Holder}, theirs.Former...) {
			if id != 0 && id != slot.Holder && !slices.Contains(slot.Former, id) {
				slot.Former = append(slices.Clip(slot.Former), id)
			}
		}
	}
	return g
}

// Covers reports whether merging another history of the group would add nothing.
func (g Group) Covers(other Group) bool {
	return slices.EqualFunc(g.Slots, g.Merged(other).Slots, func(a, b Slot) bool { return len(a.Former) == len(b.Former) })
}
