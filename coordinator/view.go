package coordinator

import (
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan/circle"
)

// neighbours returns the homes in a home's view: all of a small circle, and in
// a large one those it shares a group with or still holds blocks for.
func (s *state) neighbours(h *home) map[model.HomeID]bool {
	homes := map[model.HomeID]bool{}
	if !s.large() {
		for id := range s.homes {
			homes[id] = true
		}
		return homes
	}
	for id := range h.groups {
		for _, home := range s.groups[id].Group.Homes() {
			homes[home] = true
		}
	}
	for _, owner := range h.owners {
		homes[owner] = true
	}
	if h.entry.Member != nil {
		homes[h.entry.Member.ID] = true
	}
	return homes
}

func (h *home) shelves() []circle.ShelfReport { return shelvesOf(h.report) }

func shelvesOf(r *circle.Report) []circle.ShelfReport {
	if r == nil || r.Stock == nil {
		return nil
	}
	return r.Stock.Shelves
}

func (s *state) presenceOf(homes map[model.HomeID]bool) []circle.Presence {
	presence := make([]circle.Presence, 0, len(homes))
	for id := range homes {
		if h := s.homes[id]; h.entry.Member != nil {
			presence = append(presence, circle.Presence{Home: id, Addrs: h.history.Addrs, Online: h.online || h.seen})
		}
	}
	return presence
}

// view returns all that concerns a home.
func (s *state) view(h *home) circle.View {
	neighbours := s.neighbours(h)
	v := circle.View{You: h.member().ID, Records: []circle.Signed{s.charter.Signed}, Presence: s.presenceOf(neighbours)}
	if s.policy.Policy != nil {
		v.Records = append(v.Records, s.policy.Signed)
	}
	for id := range neighbours {
		other := s.homes[id]
		if other.entry.Member == nil {
			continue
		}
		v.Records = append(v.Records, other.entry.Signed)
		if other != h && s.large() {
			continue
		}
		// Of a home's closed groups only the newest matters, to keep its number used.
		var last block.GroupID
		for group := range other.groups {
			if group.Owner() == id {
				last = max(last, group)
			}
		}
		for group := range other.groups {
			entry := s.groups[group]
			listedHere := group.Owner() == id || s.large()
			matters := !entry.Group.Closed() || group == last
			if listedHere && matters {
				v.Records = append(v.Records, entry.Signed)
			}
		}
	}
	return v
}
