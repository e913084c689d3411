package model

import (
	"cmp"
	"slices"
	"sync"
	"time"
)

// lowSpaceDivisor marks a home as short of space when it has less than this part of
// the median home's free bytes. It is then chosen only if no other will do.
const lowSpaceDivisor = 8

// Policy is what a circle's coordinator decides by. Zero fields take defaults.
type Policy struct {
	// Target is the availability that auto codes aim for.
	Target    float64
	GoneAfter time.Duration
	Liveness  Liveness
}

// Circle is an index of the homes at one moment. It never changes, and is safe
// for concurrent use.
type Circle struct {
	policy Policy
	homes  map[HomeID]*indexed
	// highest is the last serial given out.
	highest HomeID
	// members have not left and are not gone; all lists are in order of serial.
	members []*indexed
	// ready homes are online and have room; primary and backup divide them.
	ready, primary, backup []*indexed
	// lowOnSpace homes are online with little room; brieflyAway ones have room, and are within their grace.
	lowOnSpace, brieflyAway []*indexed
	// online is the summed availability of the ready and lowOnSpace homes.
	online float64
	// places divides the ready homes at each depth of their labels.
	places  [locationParts][][]*indexed
	spreads sync.Map // Code to spread
}

type indexed struct {
	Home
	places [locationParts]string
	// counted homes are in the circle's summed availability.
	counted, ready bool
}

// NewCircle indexes the homes, in any order, in O(n log n).
func NewCircle(homes []Home, policy Policy) *Circle {
	policy.Target = cmp.Or(policy.Target, DefaultTarget)
	policy.GoneAfter = cmp.Or(policy.GoneAfter, DefaultGoneAfter)
	c := &Circle{policy: policy, homes: make(map[HomeID]*indexed, len(homes))}
	all := make([]indexed, len(homes))
	var free []int64
	for i, h := range homes {
		c.highest = max(c.highest, h.ID)
		if h.ID == 0 || h.Standing == Removed {
			continue
		}
		if !(h.Availability > 0) {
			h.Availability = 0
		}
		h.Availability = min(h.Availability, 1)
		all[i].Home = h
		if h.Location != "" {
			all[i].places = h.Location.places()
		}
		c.homes[h.ID] = &all[i]
		if h.Standing == Member && h.Away < policy.GoneAfter {
			c.members = append(c.members, &all[i])
			if h.Free > 0 {
				free = append(free, h.Free)
			}
		}
	}
	slices.SortFunc(c.members, func(a, b *indexed) int { return cmp.Compare(a.ID, b.ID) })
	if len(free) > 0 {
		slices.Sort(free)
		c.sortMembers(free[(len(free)-1)/2] / lowSpaceDivisor)
		c.indexPlaces()
	}
	return c
}

func (c *Circle) sortMembers(roomy int64) {
	for _, h := range c.members {
		if h.Free <= 0 || h.Away > Grace(c.policy.GoneAfter) {
			continue
		}
		if h.Away > 0 {
			c.brieflyAway = append(c.brieflyAway, h)
			continue
		}
		h.counted = true
		c.online += h.Availability
		if h.Free < roomy {
			c.lowOnSpace = append(c.lowOnSpace, h)
			continue
		}
		h.ready = true
		c.ready = append(c.ready, h)
		if h.isBackup() {
			c.backup = append(c.backup, h)
		} else {
			c.primary = append(c.primary, h)
		}
	}
}

// indexPlaces puts the homes of unknown location first at each depth, even if
// there are none.
func (c *Circle) indexPlaces() {
	for depth := range c.places {
		at := map[string]int{"": 0}
		places := [][]*indexed{nil}
		for _, h := range c.ready {
			i, ok := at[h.places[depth]]
			if !ok {
				i = len(places)
				at[h.places[depth]] = i
				places = append(places, nil)
			}
			places[i] = append(places[i], h)
		}
		c.places[depth] = places
	}
}

func (c *Circle) isOnline(id HomeID) bool {
	h := c.homes[id]
	return h != nil && h.Away <= 0
}

// reach is what a group achieves with the holders it has now.
func (c *Circle) reach(g *Group) Reach {
	var online onlineDistribution
	for _, s := range g.Slots[:min(len(g.Slots), MaxN)] {
		if h := c.homes[s.Holder.Home]; h != nil {
			online.add(h.Availability)
		}
	}
	a := online.atLeast(g.Code.K)
	return Reach{g.Code, a, a > c.policy.Target}
}

// position is where the serial is, or would be, in a list.
func position(list []*indexed, id HomeID) int {
	i, _ := slices.BinarySearchFunc(list, id, func(h *indexed, id HomeID) int { return cmp.Compare(h.ID, id) })
	return i
}
