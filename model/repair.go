package model

import (
	"cmp"
	"slices"
)

const (
	// sureGone is the F(d) from which a slot is rebuilt although its group is in
	// no danger. Acting at one half, as the bare estimator does, makes every
	// second repair needless.
	sureGone = 0.9
	// A full holder loses a slot when it lacks more than one block in this many.
	// Rebuilding a whole slot for fewer would cost more than the owner's sending
	// those archives again.
	fullLag = 16
)

// maintain takes back returning holders, replaces those that must go, and
// releases surplus blocks, in the i'th group.
func (p *planner) maintain(i int) {
	for slot := range p.groups[i].Slots {
		p.takeBack(&p.groups[i], slot)
	}
	// A slot that is handed on or marked lost changes the estimate for the rest,
	// and a home that is released may take another slot.
	for before := -1; before != len(p.plan.Changes); {
		before = len(p.plan.Changes)
		for _, v := range p.vacancies(&p.groups[i]) {
			p.replace(&p.groups[i], v)
		}
		p.release(i)
	}
}

func (p *planner) release(i int) {
	for slot := range p.groups[i].Slots {
		for _, f := range p.groups[i].Slots[slot].Former {
			if cause := p.surplus(&p.groups[i], slot, f); cause != "" {
				p.change(Change{Action: Release, Cause: cause, Group: p.groups[i].ID, Slot: slot, Home: f.Home})
			}
		}
	}
}

// takeBack returns a slot to a former holder that has more of it than its holder.
func (p *planner) takeBack(g *Group, slot int) {
	holder := g.Slots[slot].Holder
	best, found := p.bestFormer(g, slot)
	if !found {
		return
	}
	ahead := holder.Reported && best.Blocks > holder.Blocks
	if !holder.Reported && !p.isOnline(holder.Home) {
		// The holder's count is unknown, so only a swap that needs no repair is safe.
		ahead = best.Blocks > 0 && best.Blocks >= p.mostBlocks(g, slot)
	}
	holderMustGo := p.unfit(holder.Home) != ""
	formerIsBetter := ahead && !p.isFull(best.Home)
	if holderMustGo || formerIsBetter {
		p.change(Change{Action: Assign, Cause: CauseReturned, Group: g.ID, Slot: slot, Home: best.Home})
	}
}

func (p *planner) bestFormer(g *Group, slot int) (best Holding, found bool) {
	for _, f := range g.Slots[slot].Former {
		usable := p.isOnline(f.Home) && p.unfit(f.Home) == ""
		if usable && (!found || f.Blocks > best.Blocks) {
			best, found = f, true
		}
	}
	return best, found
}

type vacancy struct {
	slot  int
	cause Cause
}

// vacancies lists the slots that need another holder.
func (p *planner) vacancies(g *Group) []vacancy {
	var certain []vacancy
	var suspects []int
	lost := 0
	most := p.mostBlocks(g, -1)
	for i, s := range g.Slots {
		h := p.homes[s.Holder.Home]
		switch cause := p.unfit(s.Holder.Home); {
		case cause != "":
			certain = append(certain, vacancy{i, cause})
			if cause != CauseLeaving {
				lost++
			}
		case h.Away > Grace(p.policy.GoneAfter):
			suspects = append(suspects, i)
		case p.isFull(h.ID) && s.Holder.Reported && most-s.Holder.Blocks > most/fullLag:
			certain = append(certain, vacancy{i, CauseFull})
		}
	}
	return append(certain, p.shortfall(g, suspects, lost)...)
}

// shortfall asks the estimator how many of the suspects are gone, and names the
// longest away. While the group keeps half of its spare blocks, a holder that
// may well return is waited for.
func (p *planner) shortfall(g *Group, suspects []int, lost int) []vacancy {
	away := func(slot int) int64 { return int64(p.homes[g.Slots[slot].Holder.Home].Away) }
	slices.SortStableFunc(suspects, func(a, b int) int { return cmp.Compare(away(b), away(a)) })
	f := make([]float64, len(suspects))
	for i, slot := range suspects {
		f[i] = p.policy.Liveness.F(p.homes[g.Slots[slot].Holder.Home].Away, p.policy.GoneAfter)
	}
	alive := EstimateAlive(len(g.Slots)-lost-len(suspects), f)
	endangered := alive < RescueThreshold(g.Code)
	var short []vacancy
	for i := range len(g.Slots) - lost - alive {
		if endangered || f[i] >= sureGone {
			short = append(short, vacancy{suspects[i], CauseLost})
		}
	}
	return short
}

// replace finds a slot a new holder. If there is none, a holder that can still
// be read from keeps the slot, and any other loses it.
func (p *planner) replace(g *Group, v vacancy) {
	change := Change{Action: Assign, Cause: v.cause, Group: g.ID, Slot: v.slot}
	holder := g.Slots[v.slot].Holder.Home
	if former, ok := p.bestFormer(g, v.slot); ok && v.cause == CauseLost {
		change.Cause, change.Home = CauseReturned, former.Home
	} else if found := p.findReplacement(g, v.slot, p.lowOnSpace); len(found) > 0 {
		change.Home = found[0]
	} else if holder != 0 && (v.cause == CauseLost || v.cause == CauseRemoved) {
		change.Action, change.Home = Lose, holder
	} else {
		return
	}
	p.change(change)
}

func (p *planner) findReplacement(g *Group, slot int, lastResort ...[]*indexed) []HomeID {
	var kept []HomeID
	for i, s := range g.Slots {
		if i != slot && p.unfit(s.Holder.Home) == "" {
			kept = append(kept, s.Holder.Home)
		}
	}
	// A former holder of another slot would end up with two blocks of an archive.
	refuse := func(h *indexed) bool { return h.Free < g.SlotBytes || p.excludes(h) || g.names(h.ID) }
	return p.place(request{owner: p.owner.ID, code: g.Code, kept: kept, want: 1, refuse: refuse, lastResort: lastResort})
}

// surplus says why a former holder is no longer needed, or nothing if it may be.
// One that is away stays on record, since it may return with what nobody else has.
func (p *planner) surplus(g *Group, slot int, former Holding) Cause {
	if p.homes[former.Home] == nil {
		return CauseRemoved
	}
	holder := g.Slots[slot].Holder
	if !p.isOnline(former.Home) || !former.Reported || !p.isOnline(holder.Home) || !holder.Reported {
		return ""
	}
	if holder.Blocks >= former.Blocks && holder.Blocks >= p.mostBlocks(g, slot) {
		return CauseSurplus
	}
	return ""
}

// mostBlocks is the highest count among the online holders of all slots but one.
func (p *planner) mostBlocks(g *Group, except int) int {
	most := 0
	for i, s := range g.Slots {
		if i != except && s.Holder.Blocks > most && p.isOnline(s.Holder.Home) && !slices.Contains(p.barred, s.Holder.Home) {
			most = s.Holder.Blocks
		}
	}
	return most
}
