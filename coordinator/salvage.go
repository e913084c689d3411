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

// bringer is the caller of a restore.
type bringer struct {
	key    identity.Key
	ticket circle.Secret
}

// mayBringLocked allows a member, and a home with a ticket that would make it one. That
// brings its groups before it joins, or it would be given new ones of the same numbers.
func (c *Coordinator) mayBringLocked(caller bringer, r circle.Record) bool {
	by := c.byGateway[caller.key]
	if by != nil && !by.shutOut() {
		return true
	}
	if inv, found := c.invitations[keyOf(caller.ticket)]; c.checkTicketLocked(inv, found) != nil {
		return false
	} else if by == nil {
		return r.Member != nil && r.Member.Gateway == caller.key
	}
	return by.member().Salvaged
}

func (c *Coordinator) maySalvageLocked(caller bringer, r circle.Record) bool {
	by, mine := c.byGateway[caller.key], c.current(r)
	if c.cfg.Host.IsZero() || !c.mayBringLocked(caller, r) || min(r.Version, maxAdopted) <= mine.Version {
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
