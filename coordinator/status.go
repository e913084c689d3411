package coordinator

import (
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan/circle"
)

// Status is the state of a circle, for its operator.
type Status struct {
	Circle      identity.Key `json:"circle"`
	Homes       int          `json:"homes"`
	HomesOnline int          `json:"homes_online"`
	Groups      int          `json:"groups"`
	// GroupsAtRisk have a slot that is lost, or blocks that wait for repair.
	GroupsAtRisk int          `json:"groups_at_risk"`
	FreeBytes    int64        `json:"free_bytes"`
	HeldBytes    int64        `json:"held_bytes"`
	Members      []HomeStatus `json:"members"`
}

// HomeStatus is the state of one home.
type HomeStatus struct {
	ID           model.HomeID   `json:"id"`
	Name         string         `json:"name,omitempty"`
	Gateway      identity.Key   `json:"gateway"`
	Generation   uint32         `json:"generation"` // 0 while unclaimed
	Online       bool           `json:"online"`
	Leaving      bool           `json:"leaving,omitempty"`
	AwaySeconds  int64          `json:"away_seconds"`
	Availability float64        `json:"availability"`
	Location     model.Location `json:"location,omitempty"`
	Version      string         `json:"version,omitempty"`
	Redundancy   string         `json:"redundancy,omitempty"`
	Problem      string         `json:"problem,omitempty"`
	FreeBytes    int64          `json:"free_bytes"`
	HeldBytes    int64          `json:"held_bytes"`
}

// Status reads memory only.
func (c *Coordinator) Status() Status {
	c.mu.Lock()
	defer c.mu.Unlock()
	status := Status{Circle: c.cfg.Circle.Key(), Homes: c.members, HomesOnline: c.online, Members: []HomeStatus{}}
	for _, h := range c.known() {
		m := h.member()
		if m.Standing == model.Removed {
			continue
		}
		s := HomeStatus{
			ID: m.ID, Name: m.Name, Gateway: m.Gateway, Generation: m.Generation(), Online: h.online, Leaving: m.Standing == model.Leaving,
			AwaySeconds: int64(h.history.Away.Seconds()), Availability: h.history.Meter.Availability(), Location: m.Location,
			Problem: h.outlook.Problem, FreeBytes: h.history.Free,
		}
		if h.report != nil {
			s.Version = h.report.Version
		}
		for _, shelf := range h.shelves() {
			s.HeldBytes += shelf.Bytes
		}
		groups, _ := c.owned(h)
		for _, g := range groups {
			if status.Groups++; g.Current {
				s.Redundancy = model.Code{K: g.K, N: g.N()}.String()
			}
			if c.atRiskLocked(g) {
				status.GroupsAtRisk++
			}
		}
		status.FreeBytes, status.HeldBytes = status.FreeBytes+s.FreeBytes, status.HeldBytes+s.HeldBytes
		status.Members = append(status.Members, s)
	}
	return status
}

func (c *Coordinator) atRiskLocked(g circle.Group) bool {
	for _, slot := range g.Slots {
		if slot.Holder == 0 {
			return true
		}
		for _, shelf := range c.homes[slot.Holder].shelves() {
			if shelf.Shelf.Group == g.ID && shelf.Missing > 0 {
				return true
			}
		}
	}
	return false
}
