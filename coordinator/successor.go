package coordinator

import (
	"slices"

	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan/circle"
)

// A successor has members that send it no heartbeats: those that run 0.1.0, and those that
// follow another coordinator. They go on holding blocks, so their silence is no absence
// for as long as they answer other homes.

// succeeded reports whether this coordinator has the role by a mandate.
func (cfg *Config) succeeded() bool { return len(cfg.Mandates) > 0 }

// checkFollows refuses a gateway that could not read this coordinator's records.
func (c *Coordinator) checkFollows(r circle.Report, refusal wire.Code) error {
	if c.cfg.succeeded() && !r.CanFollow {
		return refusal.Errorf("this circle's coordinator is not the one that founded it, which needs a newer Porch; upgrade this gateway")
	}
	return nil
}

// noteFollows marks a member that has reported to a successor.
func (c *Coordinator) noteFollows(m circle.Member) circle.Member {
	m.HasFollowed = m.HasFollowed || c.cfg.succeeded()
	return m
}

// isSeenLocked reports whether a home answers the host, or two other homes. One liar
// could otherwise keep a dead holder from being replaced.
func (s *state) isSeenLocked(h *home) bool {
	host := s.charter.Charter.Host
	if host == 0 || h.online {
		return false
	}
	witnesses := 0
	for id, other := range s.homes {
		if !other.online || !slices.Contains(other.report.Sees, h.member().ID) {
			continue
		}
		witnesses++
		if id == host || witnesses == 2 {
			return true
		}
	}
	return false
}

// updateSeenLocked tells the others when such a home comes or goes.
func (s *state) updateSeenLocked(h *home) {
	if seen := s.isSeenLocked(h); seen != h.seen {
		h.seen = seen
		s.announcePresence(h)
	}
}

func (s *state) countSeenLocked() (count int) {
	if s.charter.Charter.Host == 0 {
		return 0
	}
	for _, h := range s.homes {
		if h.seen && !h.online && !h.shutOut() {
			count++
		}
	}
	return count
}

// checkRemovalLocked keeps a household that took the role by its own word from removing a
// home that may only be following another coordinator.
func (c *Coordinator) checkRemovalLocked(id model.HomeID) error {
	h := c.recordedHome(id)
	if h == nil || !c.cfg.Mandates.OnOwnWord() || h.history.Away >= c.goneAfter() {
		return nil
	}
	return wire.Forbidden.Errorf("this gateway coordinates without a majority, so it can remove only a home that has answered nobody for gone_after")
}

// nextGroup returns the number for an owner's next group, which is at least lowest.
func (c *Coordinator) nextGroup(lowest model.GroupID) model.GroupID {
	if c.cfg.succeeded() {
		return circle.NextGroupOf(c.cfg.Keys.Term, lowest)
	}
	return lowest
}

// branchOfLocked returns the branch of a home that joins by an invitation.
func (s *state) branchOfLocked(id model.HomeID, inv invitation) model.HomeID {
	host := s.charter.Charter.Host
	switch by := s.recordedHome(inv.By); {
	case host == 0:
		return 0 // a fleet never elects
	case by == nil || inv.By == host:
		return id
	default:
		return by.member().BranchOrSelf()
	}
}
