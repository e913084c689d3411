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

// restorer is the caller of a restore.
type restorer struct {
	key    identity.Key
	ticket circle.Secret
}

// mayBringLocked allows a member, and a home with a ticket that would make it one. That
// brings its groups before it joins, or it would be given new ones of the same numbers.
func (c *Coordinator) mayBringLocked(caller restorer, r circle.Record) bool {
	by := c.byGateway[caller.key]
	if by != nil && !by.shutOut() {
		return true
	}
	if _, err := c.invitations.checkLocked(keyOf(caller.ticket), 0); err != nil {
		return false
	}
	if by == nil {
		return r.Member != nil && r.Member.Gateway == caller.key
	}
	return by.member().Salvaged
}

// maySalvageLocked reports whether a record of an earlier term is to be taken in.
func (c *Coordinator) maySalvageLocked(caller restorer, r circle.Record) bool {
	isNewer := min(r.Version, maxAdopted) > c.current(r).Version
	switch {
	case !c.cfg.hosted() || c.cfg.succeeded() || !c.mayBringLocked(caller, r) || !isNewer:
		return false
	case r.Member != nil:
		return c.maySalvageMember(*r.Member)
	case r.Group != nil:
		return c.maySalvageGroup(c.byGateway[caller.key].member().ID, *r.Group)
	}
	return false
}

func (s *state) maySalvageMember(m circle.Member) bool {
	unknown := s.recordedHome(m.ID) == nil && s.byGateway[m.Gateway] == nil && s.byHome[m.Home()] == nil
	return unknown && s.recorded < SmallCircle+maxDeparted/2
}

// maySalvageGroup accepts an open group of known homes from one of those homes.
func (s *state) maySalvageGroup(by model.HomeID, g circle.Group) bool {
	namesUnknownHome := slices.ContainsFunc(g.Homes(), func(id model.HomeID) bool { return s.recordedHome(id) == nil })
	if g.Closed() || g.Was != nil || !g.Includes(by) || namesUnknownHome {
		return false
	}
	if was := s.groups[g.ID].Group; was != nil {
		return was.K == g.K && was.N() == g.N() && was.Includes(by)
	}
	open, next := s.owned(s.homes[g.ID.Owner()])
	return len(open) < maxGroups && g.ID.Serial() < next+maxGroups
}

// additiveOnlyLocked returns a record that maySalvageLocked has passed, as it is to be signed.
func (s *state) additiveOnlyLocked(r circle.Record) circle.Record {
	if r.Member != nil {
		r.Member = new(*r.Member)
		r.Member.Standing = model.Removed
		r.Member.Salvaged = true
		return r
	}
	if was := s.groups[r.Group.ID].Group; was != nil {
		r.Group = new(r.Group.Merged(*was))
	}
	return r
}
