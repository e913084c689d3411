package model

import "slices"

// Plan is the group master's verdict on one owner's groups.
type Plan struct {
	// Changes are to be applied in order, all or none; see [Apply]. At most one is an Open.
	Changes []Change
	// Reach is what the current group achieves after the changes. It is zero if
	// the owner has no group.
	Reach Reach
	// Problem says, for a status page, why the owner has no group or cannot have
	// the one it should. It is empty when all is well.
	Problem string
}

// Plan decides what should change in one owner's groups, all of which must be
// given. The same input always gives the same plan, and planning again after
// [Apply] changes nothing until a home or a report does, or unless a release
// took away the report that a home is [Holding.Full].
//
// Every group is repaired, whether or not its owner is online. Groups are opened
// only for an owner that is online and staying.
func (c *Circle) Plan(owner HomeID, groups []Group) Plan {
	home := c.homes[owner]
	if home == nil {
		return Plan{}
	}
	p := planner{Circle: c, owner: home, groups: groups}
	for _, g := range groups {
		p.barred = append(p.barred, g.Barred...)
		for _, s := range g.Slots {
			if s.Holder.Full {
				p.full = append(p.full, s.Holder.Home)
			}
			for _, f := range s.Former {
				if f.Full {
					p.full = append(p.full, f.Home)
				}
			}
		}
	}
	for i := range groups {
		p.maintain(i)
	}
	if home.Standing == Member && home.Away <= 0 {
		p.open()
		p.move()
	}
	if current := p.current(); current != nil {
		p.plan.Reach = c.reach(current)
	}
	return p.plan
}

// planner works out one Plan. Its groups always reflect the changes made so far.
type planner struct {
	*Circle
	owner  *indexed
	groups []Group
	// barred and full homes get no further slot of this owner's.
	barred, full []HomeID
	plan         Plan
}

func (p *planner) change(c Change) {
	c.Owner = p.owner.ID
	p.plan.Changes = append(p.plan.Changes, c)
	p.groups = Apply(p.groups, []Change{c})
}

func (p *planner) current() *Group {
	for i := range p.groups {
		if p.groups[i].Current {
			return &p.groups[i]
		}
	}
	return nil
}

func (p *planner) excludes(h *indexed) bool {
	return slices.Contains(p.barred, h.ID) || slices.Contains(p.full, h.ID)
}

// unfit says why a home should not keep a slot, or nothing if it may.
func (p *planner) unfit(id HomeID) Cause {
	switch h := p.homes[id]; {
	case id == 0:
		return CauseLost
	case h == nil:
		return CauseRemoved
	case h.Away >= p.policy.GoneAfter:
		return CauseLost
	case slices.Contains(p.barred, id):
		return CauseBarred
	case h.Standing == Leaving:
		return CauseLeaving
	}
	return ""
}

func (p *planner) isFull(id HomeID) bool {
	h := p.homes[id]
	return h != nil && (h.Free <= 0 || slices.Contains(p.full, id))
}
