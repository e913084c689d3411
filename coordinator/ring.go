package coordinator

import (
	"cmp"
	"slices"

	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan"
	"github.com/porch-backup/porch/wan/circle"
)

const (
	// replicas is how many gateways know where one home's holders are.
	replicas = 5
	// fingersEach is how many gateways a signpost names at each distance.
	fingersEach = 2
	// wardHolders is how many holders of each group they know, and maxWardHolders
	// how many in all.
	wardHolders, maxWardHolders = 4, 12
)

// ring is a distributed hash table in the manner of Chord: the directory that
// a large circle's members keep for the day when no coordinator answers.
// See circle.Signposts.
type ring struct {
	gateways []ringNode // those that others can reach unaided
	homes    []ringNode
}

// ringNode is a home at a position on the ring.
type ringNode struct {
	position uint64
	home     *home
}

// successor returns the index of the first node at or after a position, going round.
func successor(nodes []ringNode, position uint64) int {
	i, _ := slices.BinarySearchFunc(nodes, position, func(p ringNode, position uint64) int { return cmp.Compare(p.position, position) })
	return i % len(nodes)
}

func (s *state) buildRingLocked(homes []*home) {
	s.ring = ring{}
	if !s.large() {
		return
	}
	var indirect []ringNode
	for _, h := range homes {
		m := h.member()
		if m.Standing != model.Removed && m.Warrant != nil {
			s.ring.homes = append(s.ring.homes, ringNode{circle.Place(m.Home()), h})
		}
		// A night's absence moves nothing, since signposts are written to flash.
		p := ringNode{circle.Place(m.Gateway), h}
		switch {
		case h.shutOut() || h.history.Away > model.Grace(s.goneAfter())/4:
		case h.history.Direct:
			s.ring.gateways = append(s.ring.gateways, p)
		default:
			indirect = append(indirect, p)
		}
	}
	// A few reachable gateways must not be made to know the whole fleet.
	if len(s.ring.gateways) < len(indirect)/8+1 {
		s.ring.gateways = append(s.ring.gateways, indirect...)
	}
	for _, nodes := range [][]ringNode{s.ring.gateways, s.ring.homes} {
		slices.SortFunc(nodes, func(a, b ringNode) int { return cmp.Compare(a.position, b.position) })
	}
}

func (h *home) contact() wan.Contact {
	return wan.Contact{Key: h.member().Gateway, Addrs: h.history.Addrs[:min(len(h.history.Addrs), 3)]}
}

func (s *state) signposts(h *home) (signs circle.Signposts) {
	gateways := s.ring.gateways
	count := len(gateways)
	if count == 0 {
		return signs
	}
	position := circle.Place(h.member().Gateway)
	named := []*home{h}
	addFingers := func(from uint64, many int) {
		first := successor(gateways, from)
		for i := range many {
			if other := gateways[(first+i)%count].home; !slices.Contains(named, other) {
				named = append(named, other)
				signs.Fingers = append(signs.Fingers, other.contact())
			}
		}
	}
	addFingers(position+1, replicas)
	for step := uint64(1 << 32); step != 0; step <<= 1 {
		addFingers(position+step, fingersEach)
	}
	at := successor(gateways, position)
	homes := s.ring.homes
	if gateways[at].home != h || len(homes) == 0 {
		return signs
	}
	span := gateways[(at+replicas)%count].position - position
	first := successor(homes, position)
	for i := range min(len(homes), 256) {
		ward := homes[(first+i)%len(homes)]
		if ward.position-position >= span && count > replicas {
			break
		}
		if holders := s.someHolders(ward.home); len(holders) > 0 {
			signs.Wards = append(signs.Wards, circle.Ward{Place: ward.position, Holders: holders})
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
