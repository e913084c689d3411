package model

import "slices"

// maxOverload is how many times the average load a rare tier or place may be
// asked to bear. Without it, a fleet's few homes abroad would be in every group.
const maxOverload = 2

// spread is the rule for locations: no place at this depth of the labels gets
// more than limit slots.
type spread struct{ depth, limit int }

// spreadFor finds the widest places that can be kept to n−k slots each, or else
// the lowest limit that the narrowest places allow.
func (c *Circle) spreadFor(code Code) spread {
	if s, ok := c.spreads.Load(code); ok {
		return s.(spread)
	}
	s := spread{0, max(code.Spare(), 1)}
	for s.limit < code.N && !c.allows(s, code.N) {
		if s.depth < locationParts-1 {
			s.depth++
		} else {
			s.limit++
		}
	}
	c.spreads.Store(code, s)
	return s
}

func (c *Circle) allows(s spread, n int) bool {
	slots := 0.0
	for i, homes := range c.places[s.depth] {
		if maxSlots := c.maxSlots(len(homes), n); i == 0 {
			slots += maxSlots
		} else {
			slots += min(maxSlots, float64(s.limit))
		}
	}
	return slots > float64(n)-1e-9
}

// maxSlots is how many of each group's n slots so many ready homes can take.
func (c *Circle) maxSlots(homes, n int) float64 {
	return float64(homes) * min(1, maxOverload*float64(n)/float64(max(len(c.ready), 1)))
}

// backupSlots is a third of n, or as near as the sizes of the tiers allow.
func (c *Circle) backupSlots(n int) int {
	slots := min((n+1)/3, int(c.maxSlots(len(c.backup), n)+0.5))
	return max(slots, n-int(c.maxSlots(len(c.primary), n)+0.5))
}

// request asks for holders to complete a group.
type request struct {
	owner HomeID
	code  Code
	// kept are the holders that stay; want is the number to add.
	kept []HomeID
	want int
	// refuse rules a home out, beyond the owner and the kept holders.
	refuse func(*indexed) bool
	// lastResort lists homes that are not ready but will do, best list first.
	lastResort [][]*indexed
}

// picker fills a request. Homes are tried in an order that depends on the
// copyset and not on the owner, so owners that share a set also share its
// stand-ins, and the number of distinct sets stays low.
type picker struct {
	request
	spread  spread
	inPlace map[string]int
	// open counts the slots left for the primary and the backup tier.
	open   map[bool]int
	chosen []HomeID
}

// place returns up to r.want holders. Its cost depends on n, and not on the size
// of the circle, as long as most homes have room for the slot.
func (c *Circle) place(r request) []HomeID {
	n := r.code.N
	backups := c.backupSlots(n)
	p := picker{request: r, spread: c.spreadFor(r.code), inPlace: map[string]int{},
		open: map[bool]int{false: n - backups, true: backups}}
	for _, id := range r.kept {
		if h := c.homes[id]; h != nil {
			p.count(h)
		}
	}
	set, anchor := c.copyset(r.owner, n)
	var pool []*indexed
	for _, id := range set {
		if h := c.homes[id]; h != nil && h.ready {
			pool = append(pool, h)
		}
	}
	pool = p.appendNear(pool, c.primary, position(c.primary, anchor), 2*n)
	pool = p.appendNear(pool, c.backup, position(c.backup, anchor), 2*n)
	if p.take(pool, true) {
		return p.chosen
	}
	// Neighbours by serial may all live in one place, so look in the others.
	places := c.places[p.spread.depth]
	for i := range min(len(places), 2*n) {
		homes := places[(int(anchor/HomeID(n))+i)%len(places)]
		at := int(uint64(anchor) * uint64(len(homes)) / (uint64(c.highest) + 1))
		pool = p.appendNear(pool, homes, at, min(p.spread.limit, n))
	}
	if p.take(pool, true) || p.take(pool, false) {
		return p.chosen
	}
	// Tiers gave way first. Locations give way next, but not for want of a home
	// that is merely short of space.
	for _, list := range r.lastResort {
		pool = p.appendNear(pool, list, position(list, anchor), n)
	}
	for !p.takeOnline(pool) && p.spread.limit < n {
		p.spread.limit++
	}
	p.take(pool, false)
	return p.chosen
}

// appendNear adds up to n acceptable homes of the list, going outwards from at.
func (p *picker) appendNear(pool, list []*indexed, at, n int) []*indexed {
	for step := 0; step < len(list) && n > 0; step++ {
		offset := step / 2
		if step%2 == 1 {
			offset = -offset - 1
		}
		if h := list[(at+offset+len(list))%len(list)]; p.accepts(h) {
			pool = append(pool, h)
			n--
		}
	}
	return pool
}

func (p *picker) accepts(h *indexed) bool {
	return h.ID != p.owner && !slices.Contains(p.kept, h.ID) && !slices.Contains(p.chosen, h.ID) && !p.refuse(h)
}

// take chooses from the pool in order, and reports whether the request is met.
func (p *picker) take(pool []*indexed, byTier bool) bool {
	for _, h := range pool {
		if len(p.chosen) == p.want {
			break
		}
		tierIsFull := byTier && p.open[h.isBackup()] <= 0
		placeIsFull := p.inPlace[h.places[p.spread.depth]] >= p.spread.limit
		if tierIsFull || placeIsFull || !p.accepts(h) {
			continue
		}
		p.count(h)
		p.chosen = append(p.chosen, h.ID)
	}
	return len(p.chosen) == p.want
}

func (p *picker) takeOnline(pool []*indexed) bool {
	return p.take(slices.DeleteFunc(slices.Clone(pool), func(h *indexed) bool { return h.Away > 0 }), false)
}

func (p *picker) count(h *indexed) {
	p.open[h.isBackup()]--
	if place := h.places[p.spread.depth]; place != "" {
		p.inPlace[place]++
	}
}
