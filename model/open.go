package model

import (
	"fmt"
	"slices"
)

// A new code means sending everything again, so it has to be worth it.
const (
	// cheaper is the most that a code may cost, relative to the one it replaces,
	// to win on cost alone.
	cheaper = 0.85
	// poorlyAvailable is how many times the allowed unavailability a group must
	// reach before it is replaced for that, and the gain that is then required.
	poorlyAvailable = 4.0 / 3
)

// open starts a new current group if the owner needs or deserves one.
func (p *planner) open() {
	current := p.current()
	asks := p.owner.Asks
	if err := asks.Check(); err != nil && !asks.IsAuto() {
		p.plan.Problem = err.Error()
		return
	}
	var cause Cause
	switch {
	case current == nil:
		cause = CauseFirst
	case current.Asked != asks && current.Code != asks:
		cause = CauseAsked
	default:
		cause = p.blocked(current)
	}
	if cause == "" {
		p.improve(current)
		return
	}
	// A first backup does not wait for a home that is away; the code can improve
	// when it is back. A working code is not given up for a night's absence.
	next, ok := p.propose(p.lowOnSpace)
	if !ok || cause != CauseFirst {
		next, ok = p.propose(p.lowOnSpace, p.brieflyAway)
	}
	if !ok {
		p.plan.Problem = p.problem(cause)
		return
	}
	// The homes of last resort may be so poor that the group is better without them.
	if asks.IsAuto() {
		opened := next.opened()
		if without, ok := p.betterThan(&opened); ok {
			next = without
		}
	}
	next.Cause = cause
	p.change(next)
}

// blocked says why new archives cannot be placed in full in the group. A slot
// that a home that is briefly away can take when it is back does not count.
func (p *planner) blocked(g *Group) Cause {
	for i, s := range g.Slots {
		if p.isFull(s.Holder.Home) {
			return CauseFull
		}
		if cause := p.unfit(s.Holder.Home); cause != "" && len(p.findReplacement(g, i, p.brieflyAway)) == 0 {
			return cause
		}
	}
	return ""
}

// improve opens a group with a really better code, on homes that are online.
func (p *planner) improve(current *Group) {
	if !p.owner.Asks.IsAuto() {
		return
	}
	// A lost slot is about to be repaired, and says nothing about the code.
	if slices.ContainsFunc(current.Slots, func(s Slot) bool { return s.Holder.Home == 0 }) {
		return
	}
	next, ok := p.betterThan(current)
	outcome := current.Code
	if ok {
		outcome = next.Code
	}
	if outcome.isRisky() {
		// Safety is worth a slot on a home that is short of space.
		if wider, found := p.betterThan(current, p.lowOnSpace); found {
			next = wider
			ok = true
		}
	}
	if ok && !p.awaitsSaferCode(current.Code, next.Code) {
		next.Cause = CauseBetter
		p.change(next)
	}
}

// awaitsSaferCode reports whether next is a stopgap that would be left again as
// soon as the absent homes are back, at the price of a second upload. An owner
// without a spare block does not wait.
func (p *planner) awaitsSaferCode(old, next Code) bool {
	if old.Spare() == 0 || !next.isRisky() {
		return false
	}
	return p.holders(p.lowOnSpace, p.brieflyAway) >= safeHolders
}

func (p *planner) betterThan(g *Group, lastResort ...[]*indexed) (Change, bool) {
	// Placing is the costly part, so see first whether the average home would do.
	now := p.expectedReach(g)
	if !p.better(AutoCode(p.holders(lastResort...), p.meanAvailability(), p.policy.Target), now) {
		return Change{}, false
	}
	next, ok := p.propose(lastResort...)
	opened := next.opened()
	return next, ok && p.better(p.reach(&opened), now)
}

// expectedReach is a group's reach, or what its code would reach on average holders if
// that is more. A few holidays lower the measured availability for weeks, which
// is no reason to send everything again. Under half the target, it is one.
func (p *planner) expectedReach(g *Group) Reach {
	r := p.reach(g)
	if !r.MeetsTarget && r.Availability >= p.policy.Target/2 {
		r.Availability = max(r.Availability, Availability(g.Code.K, g.Code.N, p.meanAvailability()))
	}
	return r
}

// better reports whether next is worth the upload of moving from old. No two
// codes are each better than the other.
func (p *planner) better(next, old Reach) bool {
	if next.Code.IsAuto() || next.Code == old.Code {
		return false
	}
	losesSpares := next.Code.Spare() < min(old.Code.Spare(), 2)
	safer := next.Code.risk() < old.Code.risk()
	switch {
	case losesSpares:
		return false
	case old.Code.isRisky():
		return safer
	case next.Code.isRisky():
		return false
	}
	unavailable := 1 - old.Availability
	oldIsPoor := unavailable > poorlyAvailable*(1-p.policy.Target)
	clearlyMoreAvailable := unavailable > poorlyAvailable*(1-next.Availability)
	if oldIsPoor && clearlyMoreAvailable {
		return true
	}
	clearlyCheaper := next.Code.K >= old.Code.K && next.Code.Cost() <= cheaper*old.Code.Cost()
	return next.MeetsTarget && clearlyCheaper
}

// propose finds a code and holders for a new group.
func (p *planner) propose(lastResort ...[]*indexed) (Change, bool) {
	next := Change{Action: Open, Owner: p.owner.ID, Group: 1, Code: p.owner.Asks, Asked: p.owner.Asks}
	for _, g := range p.groups {
		next.Group = max(next.Group, g.ID+1)
	}
	place := func() bool {
		next.Holders = p.place(request{owner: p.owner.ID, code: next.Code, want: next.Code.N, refuse: p.excludes, lastResort: lastResort})
		return len(next.Holders) == next.Code.N
	}
	if !next.Asked.IsAuto() {
		return next, place()
	}
	holders := p.holders(lastResort...)
	availability := p.meanAvailability()
	if holders == 0 {
		return next, false
	}
	// The homes chosen may be less available than the average; then ask for more.
	for range 4 {
		code := AutoCode(holders, availability, p.policy.Target).Code
		if code == next.Code {
			break
		}
		next.Code = code
		if !place() {
			return next, false
		}
		if g := next.opened(); p.reach(&g).MeetsTarget {
			break
		}
		sum := 0.0
		for _, id := range next.Holders {
			sum += p.homes[id].Availability
		}
		availability = min(availability, sum/float64(code.N))
	}
	return next, true
}

// holders counts the ready homes, and those of the other lists, that could take
// a slot of this owner's.
func (p *planner) holders(others ...[]*indexed) int {
	out := slices.Concat(p.barred, p.full, []HomeID{p.owner.ID})
	slices.Sort(out)
	out = slices.Compact(out)
	count := 0
	for _, list := range append(others, p.ready) {
		count += len(list)
		for _, id := range out {
			if i := position(list, id); i < len(list) && list[i].ID == id {
				count--
			}
		}
	}
	return count
}

// meanAvailability is that of the other homes that are online and have room.
func (p *planner) meanAvailability() float64 {
	sum := p.online
	count := len(p.ready) + len(p.lowOnSpace)
	if p.owner.counted {
		sum -= p.owner.Availability
		count--
	}
	if count < 1 {
		return PriorAvailability
	}
	return min(max(sum/float64(count), 0), 1)
}

func (p *planner) problem(cause Cause) string {
	asks := p.owner.Asks
	have := p.holders(p.lowOnSpace, p.brieflyAway)
	lack := "no other home has room; invite a friend, or ask one to offer more space"
	if len(p.members) < 2 {
		lack = "there is no other home in the circle; invite a friend"
	}
	if !asks.IsAuto() && have > 0 {
		lack = fmt.Sprintf("redundancy %v needs %d other homes with room and the circle has %d; invite more, or set redundancy to auto",
			asks, asks.N, have)
	}
	switch cause {
	case CauseFirst:
		return "nothing is offsite: " + lack
	case CauseAsked:
		return fmt.Sprintf("backups still use %v: %s", p.current().Code, lack)
	}
	return fmt.Sprintf("%s and new backups are not fully protected: %s", cause, lack)
}
