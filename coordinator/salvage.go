package coordinator

import (
	"slices"

	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan/circle"
)

// A recovered host knows only what the homes that it reached knew, and the others may
// have later records under the old key. Those may be the only way to somebody's blocks,
// or they may be a thief's. So a member can bring them, but only to add: a home comes
// in as removed, to join again by a ticket, and a group forgets no holder.

func (c *Coordinator) maySalvageLocked(caller identity.Key, r circle.Record) bool {
	by, mine := c.byGateway[caller], c.current(r)
	if c.cfg.Host.IsZero() || by == nil || by.shutOut() || min(r.Version, maxAdopted) <= mine.Version {
		return false
	}
	if m := r.Member; m != nil {
		return mine.Member == nil && c.recorded < SmallCircle+maxDeparted/2 && c.byGateway[m.Gateway] == nil && c.byHome[m.Home()] == nil
	}
	g, unknown := r.Group, func(id model.HomeID) bool { return c.homes[id] == nil || c.homes[id].entry.Member == nil }
	if g == nil || g.Closed() || g.Was != nil || !g.Includes(by.member().ID) || slices.ContainsFunc(g.Homes(), unknown) {
		return false
	}
	if was := mine.Group; was != nil {
		return was.K == g.K && was.N() == g.N() && was.Includes(by.member().ID)
	}
	open, next := c.owned(c.homes[g.ID.Owner()])
	return len(open) < maxGroups && g.ID.Serial() < next+maxGroups
}

// harmlessLocked returns a record that maySalvageLocked has passed, as it is to be signed.
func (c *Coordinator) harmlessLocked(r circle.Record) circle.Record {
	if r.Member != nil {
		r.Member = new(*r.Member)
		r.Member.Standing, r.Member.Salvaged = model.Removed, true
		return r
	}
	g := *r.Group
	g.Slots, r.Group = slices.Clone(g.Slots), &g
	if was := c.groups[g.ID].Group; was != nil {
		for i, old := range was.Slots {
			slot := &g.Slots[i]
			for _, id := range append([]model.HomeID{old.Holder}, old.Former...) {
				if id != 0 && id != slot.Holder && !slices.Contains(slot.Former, id) {
					slot.Former = append(slices.Clip(slot.Former), id)
				}
			}
		}
	}
	return r
}
