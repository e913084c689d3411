package model

import "slices"

// move marks the older groups whose archives would be better off in the current one.
func (p *planner) move() {
	current := p.current()
	if current == nil || len(p.groups) == 1 || p.blocked(current) != "" {
		return
	}
	now := p.reach(current)
	for _, g := range p.groups {
		if g.Current || g.Moving || g.Code == current.Code {
			continue
		}
		if g.Asked != current.Asked {
			p.change(Change{Action: Move, Cause: CauseAsked, Group: g.ID})
		} else if p.better(now, p.expectedReach(&g)) && p.hasRoomToMove(&g) {
			p.change(Change{Action: Move, Cause: CauseBetter, Group: g.ID})
		}
	}
}

// hasRoomToMove reports whether every holder of the current group can take its
// part of g, on top of the owner's other moves. A move that filled a holder
// would stop new backups.
func (p *planner) hasRoomToMove(g *Group) bool {
	online := 0
	for _, s := range g.Slots {
		if p.isOnline(s.Holder.Home) {
			online++
		}
	}
	if g.SlotBytes == 0 && online < g.Code.K {
		return false // too few holders can report the group's size
	}
	needed := RoomForMoves(Apply(p.groups, []Change{{Action: Move, Group: g.ID}}))
	return !slices.ContainsFunc(p.current().Slots, func(s Slot) bool {
		holder := p.homes[s.Holder.Home]
		return holder == nil || holder.Free < needed
	})
}

// RoomForMoves is the free space, in bytes, that each holder of an owner's current
// group needs in order to take in the groups that are moving. The old blocks stay
// until the new ones are placed, so they make no room. It includes a tenth more,
// for new backups.
func RoomForMoves(groups []Group) int64 {
	current := slices.IndexFunc(groups, func(g Group) bool { return g.Current })
	if current < 0 {
		return 0
	}
	var data int64
	for _, g := range groups {
		if g.Moving && g.mayHaveBlocks() {
			data += g.SlotBytes * int64(g.Code.K)
		}
	}
	perHolder := data / int64(groups[current].Code.K)
	return perHolder + perHolder/10
}

// mayHaveBlocks is false once all holders report that only trash is left.
func (g *Group) mayHaveBlocks() bool {
	return slices.ContainsFunc(g.Slots, func(s Slot) bool { return !s.Holder.Reported || s.Holder.Blocks > 0 })
}
