package coordinator

import (
	"cmp"

	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan"
	"github.com/porch-backup/porch/wan/circle"
)

// HomeStatus is the state of one home.
type HomeStatus struct {
	ID           model.HomeID   `json:"id"`
	Name         string         `json:"name,omitempty"`
	Gateway      identity.Key   `json:"gateway"`
	Generation   uint32         `json:"generation"` // 0 while unclaimed
	Online       bool           `json:"online"`
	Leaving      bool           `json:"leaving,omitempty"`
	Revoked      bool           `json:"revoked,omitempty"`
	AwaySeconds  int64          `json:"away_seconds"`
	Availability float64        `json:"availability"`
	Location     model.Location `json:"location,omitempty"`
	Version      string         `json:"version,omitempty"`
	NAT          wan.NAT        `json:"nat"`
	Addresses    []string       `json:"addresses"`
	Policy       uint64         `json:"policy_version"`
	Redundancy   string         `json:"redundancy,omitempty"`
	Problem      string         `json:"problem,omitempty"`
	FreeBytes    int64          `json:"free_bytes"`
	HeldBytes    int64          `json:"held_bytes"`
	// Master and Backup are those of the home's groups.
	Master identity.Key  `json:"master"`
	Backup identity.Key  `json:"backup,omitzero"`
	Groups []GroupStatus `json:"groups"`
}

// GroupStatus is the state of one open group.
type GroupStatus struct {
	ID      string       `json:"id"`
	Owner   model.HomeID `json:"owner"`
	K       int          `json:"k"`
	N       int          `json:"n"`
	Current bool         `json:"current"`
	// Holders has a home for each slot, and 0 for one that is lost.
	Holders       []model.HomeID `json:"holders"`
	HoldersOnline int            `json:"holders_online"`
	LostSlots     int            `json:"lost_slots"`
	MissingBlocks int            `json:"missing_blocks"`
	AtRisk        bool           `json:"at_risk"`
}

// Home returns the state of a home that is in the circle.
func (c *Coordinator) Home(id model.HomeID) (HomeStatus, bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if h := c.recordedHome(id); h != nil && h.member().Standing != model.Removed {
		return c.homeStatusLocked(h, c.cluster.mastersLocked()), true
	}
	return HomeStatus{}, false
}

func (s *state) homeStatusLocked(h *home, masters []wan.Contact) HomeStatus {
	m := h.member()
	status := HomeStatus{
		ID: m.ID, Name: m.Name, Gateway: m.Gateway, Generation: m.Generation(), Online: h.online, Leaving: m.Standing == model.Leaving,
		AwaySeconds: int64(h.history.Away.Seconds()), Availability: h.history.Meter.Availability(), Location: m.Location,
		Problem: h.outlook.Problem, FreeBytes: h.history.Free, Revoked: m.Revoked, NAT: wan.NATUnknown,
		Addresses: append([]string{}, h.history.Addrs...), Groups: []GroupStatus{},
	}
	if s.isDuplicated(h) {
		status.Problem = duplicateProblem
	}
	ranked := circle.Rank(m.ID, masters)
	status.Master = ranked[0].Key
	if len(ranked) > 1 {
		status.Backup = ranked[1].Key
	}
	if r := h.report; r != nil {
		status.Version = r.Version
		status.NAT = cmp.Or(r.NAT, status.NAT)
		status.Policy = r.Policy
	}
	for _, shelf := range h.shelves() {
		status.HeldBytes += shelf.Bytes
	}
	groups, _ := s.owned(h)
	for _, g := range groups {
		status.Groups = append(status.Groups, s.groupStatusLocked(g))
		if g.Current {
			status.Redundancy = model.Code{K: g.K, N: g.N()}.String()
		}
	}
	return status
}

func (s *state) groupStatusLocked(g circle.Group) GroupStatus {
	status := GroupStatus{ID: g.ID.String(), Owner: g.ID.Owner(), K: g.K, N: g.N(), Current: g.Current}
	for _, slot := range g.Slots {
		status.Holders = append(status.Holders, slot.Holder)
		if slot.Holder == 0 {
			status.LostSlots++
			continue
		}
		holder := s.homes[slot.Holder]
		if holder.serving() {
			status.HoldersOnline++
		}
		for _, shelf := range holder.shelves() {
			if shelf.Shelf.Group == g.ID {
				status.MissingBlocks += shelf.Missing
			}
		}
	}
	status.AtRisk = status.LostSlots > 0 || status.MissingBlocks > 0 || status.HoldersOnline < g.K
	return status
}
