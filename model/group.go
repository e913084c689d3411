package model

import "slices"

// GroupID numbers one owner's groups from 1, in order of opening. The newest
// group must be kept on record, so that its number is not given out again.
type GroupID uint32

// Holding is a home's part in one slot, with what it last reported about it.
type Holding struct {
	Home HomeID
	// Reported is false until the home has given a count for this slot, as after
	// a coordinator's restart. Nothing is released on the strength of silence.
	Reported bool
	// Blocks counts the slot's blocks that it has, the trash left out.
	Blocks int
	// Full is set while it refuses this owner's blocks although it has free
	// space, because the owner has used up its fair share.
	Full bool
}

// Slot is the place of one of a group's n blocks.
type Slot struct {
	// Holder.Home is 0 while the slot is lost and nobody can take it.
	Holder Holding
	// Former lists earlier holders that may still have blocks, oldest first.
	// Restores and repairs may read from them.
	Former []Holding
}

// Group is an owner, a code and the holders of its slots.
type Group struct {
	ID    GroupID
	Owner HomeID
	Code  Code
	// Asked is what the owner asked for when the group was opened.
	Asked Code
	// Current marks the one group of the owner's that takes new archives.
	Current bool
	// Moving tells the owner to move this group's archives to the current one,
	// in the background. The group is repaired as long as it is on record.
	Moving bool
	// Slots has Code.N entries.
	Slots []Slot
	// SlotBytes is the size of one slot's blocks, or 0 if unknown. A replacement
	// must have that much free.
	SlotBytes int64
	// Barred lists holders that kept failing the owner's audits. A home barred in
	// any of an owner's groups is barred in all of them.
	Barred []HomeID
}

// Action is the kind of a [Change].
type Action uint8

const (
	// Open starts a group, which becomes the owner's current one.
	Open Action = iota + 1
	// Move sets a group's Moving.
	Move
	// Assign gives a slot to Home. Its holder, if any, becomes a former holder.
	// Home rebuilds or copies whatever blocks it lacks.
	Assign
	// Lose marks a slot lost. Its holder, Home, becomes a former holder.
	Lose
	// Release strikes Home from a slot's former holders; its blocks are surplus.
	// Counts cannot prove that two homes have the same blocks, so it should keep
	// any live block that the slot's holder turns out to lack.
	Release
)

func (a Action) String() string {
	return [...]string{"none", "open", "move", "assign", "lose", "release"}[min(a, Release)]
}

// Cause says why a change was made, in words fit for a log.
type Cause string

// The causes of changes.
const (
	CauseFirst    Cause = "the home had no group"
	CauseAsked    Cause = "the home asked for another code"
	CauseBetter   Cause = "the circle allows a better code"
	CauseFull     Cause = "a holder is full"
	CauseLost     Cause = "a holder is lost"
	CauseLeaving  Cause = "a holder is leaving"
	CauseRemoved  Cause = "a holder was removed"
	CauseBarred   Cause = "a holder kept failing audits"
	CauseReturned Cause = "a former holder is back"
	CauseSurplus  Cause = "the slot's holder has caught up"
)

// Change is one decision about one of an owner's groups.
type Change struct {
	Action Action
	Cause  Cause
	Owner  HomeID
	Group  GroupID

	// Code, Asked and Holders are set for Open.
	Code, Asked Code
	Holders     []HomeID

	// Slot and Home are set for Assign, Lose and Release.
	Slot int
	Home HomeID
}

// Apply returns one owner's groups after the changes of a [Plan] made for them.
// It leaves its arguments as they are.
func Apply(groups []Group, changes []Change) []Group {
	groups = slices.Clone(groups)
	for _, c := range changes {
		if c.Action == Open {
			for i := range groups {
				groups[i].Current = false
			}
			groups = append(groups, c.opened())
			continue
		}
		if i := slices.IndexFunc(groups, func(g Group) bool { return g.ID == c.Group }); i >= 0 {
			groups[i].apply(c)
		}
	}
	return groups
}

func (c Change) opened() Group {
	g := Group{ID: c.Group, Owner: c.Owner, Code: c.Code, Asked: c.Asked, Current: true}
	for _, id := range c.Holders {
		g.Slots = append(g.Slots, Slot{Holder: Holding{Home: id}})
	}
	return g
}

func (g *Group) apply(c Change) {
	if c.Action == Move {
		g.Moving = true
		return
	}
	g.Slots = slices.Clone(g.Slots)
	slot := &g.Slots[c.Slot]
	named := Holding{Home: c.Home}
	var former []Holding
	for _, f := range slot.Former {
		if f.Home == c.Home {
			named = f
		} else {
			former = append(former, f)
		}
	}
	if c.Action != Release && slot.Holder.Home != 0 {
		former = append(former, slot.Holder)
	}
	slot.Former = former
	switch c.Action {
	case Assign:
		slot.Holder = named
	case Lose:
		slot.Holder = Holding{}
	}
}

// names reports whether the home holds, or may still hold, any slot.
func (g *Group) names(id HomeID) bool {
	return slices.ContainsFunc(g.Slots, func(s Slot) bool {
		return s.Holder.Home == id || slices.ContainsFunc(s.Former, func(f Holding) bool { return f.Home == id })
	})
}
