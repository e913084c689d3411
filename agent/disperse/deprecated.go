package disperse

import (
	"github.com/porch-backup/porch/agent/internal/catalog"
	"github.com/porch-backup/porch/agent/roster"
	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/wan/circle"
)

// Certainty is how far the catalogue can be trusted.
type Certainty catalog.Certainty

// Certainty reads memory only.
//
// Deprecated: Use Catalog.Certainty.
func (d *Disperser) Certainty() Certainty { return Certainty(d.Catalog.Certainty()) }

// Uses lists the groups that have, or may have, archives.
//
// Deprecated: Use Catalog.GroupsInUse.
func (d *Disperser) Uses() []block.GroupID { return d.Catalog.GroupsInUse() }

// HearDepot says that the depot has listed all it keeps, or has failed to.
//
// Deprecated: Use Catalog.NoteDepot.
func (d *Disperser) HearDepot(generation uint32, heard, stocked bool) error {
	return d.Catalog.NoteDepot(generation, heard, stocked)
}

// Rebuilding reports whether the catalogue may lack archives of a group, and
// whether that has been looked into since the gateway was last claimed.
//
// Deprecated: Use Catalog.Rebuilding and Catalog.Reviewed.
func (d *Disperser) Rebuilding(group block.GroupID) (doubts, reviewed bool) {
	return d.Catalog.Rebuilding(group), d.Catalog.Reviewed()
}

// NewPlacement returns an archive's record of a group that has none of it yet.
//
// Deprecated: The disperser and the depot's client make their own placements.
func (d *Disperser) NewPlacement(group circle.Group) buffer.Placement {
	return catalog.EmptyPlacement(group, d.Roster.View().Charter())
}

// Stale returns the most slots of one group that have changed hands in view, while
// the catalogue still counts their former holders' blocks.
//
// Deprecated: Use Evidence, which says so of each slot.
func (d *Disperser) Stale(view *roster.View) (most int) {
	placed := d.Buffer.Groups()
	for _, g := range view.Own() {
		stale := 0
		for slot, s := range g.Slots {
			changedHands := s.Reassigned || s.Holder == 0
			if placed[g.ID] > 0 && changedHands && !d.slotState(g.ID, slot).describes(s.Holder) {
				stale++
			}
		}
		most = max(most, stale)
	}
	return most
}
