package coordinator

import (
	"cmp"
	"slices"

	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan"
	"github.com/porch-backup/porch/wan/circle"
)

const (
	// guardians is how many gateways know where one home's holders are.
	guardians = 5
	// fingersEach is how many gateways a signpost names at each distance.
	fingersEach = 2
	// wardHolders is how many holders of each group they know, and maxWardHolders
	// how many in all.
	wardHolders, maxWardHolders = 4, 12
)

// ring is the directory that a large circle's members keep for the day when no
// coordinator answers. See circle.Signposts.
type ring struct {
	gateways []post // those that others can reach unaided
	homes    []post
}

type post struct {
	place uint64
	home  *home
}

// after returns the index of the first post at or after a place, going round.
func after(posts []post, place uint64) int {
	i, _ := slices.BinarySearchFunc(posts, place, func(p post, place uint64) int { return cmp.Compare(p.place, place) })
	return i % len(posts)
}

func (c *Coordinator) layRingLocked(homes []*home) {
	c.ring = ring{}
	if !c.large() {
		return
	}
	var indirect []post
	for _, h := range homes {
		m := h.member()
		if m.Standing != model.Removed && m.Warrant != nil {
			c.ring.homes = append(c.ring.homes, post{circle.Place(m.Home()), h})
		}
		// A night's absence moves nothing, since signposts are written to flash.
		switch p := (post{circle.Place(m.Gateway), h}); {
		case h.shutOut() || h.history.Away > model.Grace(c.goneAfter())/4:
		case h.history.Direct:
			c.ring.gateways = append(c.ring.gateways, p)
		default:
			indirect = append(indirect, p)
		}
	}
	// A few reachable gateways must not be made to know the whole fleet.
	if len(c.ring.gateways) < len(indirect)/8+1 {
		c.ring.gateways = append(c.ring.gateways, indirect...)
	}
	for _, posts := range [][]post{c.ring.gateways, c.ring.homes} {
		slices.SortFunc(posts, func(a, b post) int { return cmp.Compare(a.place, b.place) })
	}
}

func (h *home) contact() wan.Contact {
	return wan.Contact{Key: h.member().Gateway, Addrs: h.history.Addrs[:min(len(h.history.Addrs), 3)]}
}

func (s *state) signposts(h *home) (signs circle.Signposts) {
	gateways, count := s.ring.gateways, len(s.ring.gateways)
	if count == 0 {
		return signs
	}
	place := circle.Place(h.member().Gateway)
	named := []*home{h}
	point := func(from uint64, many int) {
		for i, first := 0, after(gateways, from); i < many; i++ {
			if other := gateways[(first+i)%count].home; !slices.Contains(named, other) {
				named, signs.Fingers = append(named, other), append(signs.Fingers, other.contact())
			}
		}
	}
	point(place+1, guardians)
	for step := uint64(1 << 32); step != 0; step <<= 1 {
		point(place+step, fingersEach)
	}
	at, homes := after(gateways, place), s.ring.homes
	if gateways[at].home != h || len(homes) == 0 {
		return signs
	}
	span := gateways[(at+guardians)%count].place - place
	for i, first := 0, after(homes, place); i < min(len(homes), 256); i++ {
		ward := homes[(first+i)%len(homes)]
		if ward.place-place >= span && count > guardians {
			break
		}
		if holders := s.someHolders(ward.home); len(holders) > 0 {
			signs.Wards = append(signs.Wards, circle.Ward{Place: ward.place, Holders: holders})
		}
	}
	return signs
}

// someHolders picks a few from each of a home's groups, the newest group first.
func (s *state) someHolders(h *home) (contacts []wan.Contact) {
	groups, _ := s.owned(h)
	for _, g := range slices.Backward(groups) {
		var direct, others []wan.Contact
		for _, slot := range g.Slots {
			switch holder := s.homes[slot.Holder]; {
			case holder == nil || holder.entry.Member == nil:
			case holder.history.Direct:
				direct = append(direct, holder.contact())
			default:
				others = append(others, holder.contact())
			}
		}
		all := append(direct, others...)
		contacts = append(contacts, all[:min(len(all), wardHolders)]...)
	}
	return contacts[:min(len(contacts), maxWardHolders)]
}
