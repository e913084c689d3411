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
	if s.members <= smallCircle {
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
	for _, shelf := range h.shelves() {
		if owner := shelf.Shelf.Group.Owner(); s.homes[owner] != nil {
			homes[owner] = true
		}
	}
	if h.entry.Member != nil {
		homes[h.entry.Member.ID] = true
	}
	return homes
}

func (h *home) shelves() []circle.ShelfReport {
	if h.report == nil || h.report.Stock == nil {
		return nil
	}
	return h.report.Stock.Shelves
}

// view returns all that concerns a home.
func (s *state) view(h *home) circle.View {
	v := circle.View{You: h.member().ID, Records: []circle.Signed{s.charter.Signed}}
	for id := range s.neighbours(h) {
		other := s.homes[id]
		if other.entry.Member == nil {
			continue
		}
		v.Records = append(v.Records, other.entry.Signed)
		v.Presence = append(v.Presence, circle.Presence{Home: id, Addrs: other.history.Addrs, Online: other.online})
		if other != h && s.members > smallCircle {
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
			if (group.Owner() == id || s.members > smallCircle) && (!entry.Group.Closed() || group == last) {
				v.Records = append(v.Records, entry.Signed)
			}
		}
	}
	return v
}
