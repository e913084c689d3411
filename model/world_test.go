package model

import (
	"slices"
	"testing"
)

// world is a coordinator's records, for tests to change and plan over.
type world struct {
	t      testing.TB
	homes  []Home
	groups map[HomeID][]Group
	policy Policy
}

func newWorld(t testing.TB, homes int, asks Code) *world {
	w := &world{t: t, groups: map[HomeID][]Group{}}
	for range homes {
		w.join().Asks = asks
	}
	return w
}

func (w *world) join() *Home {
	w.homes = append(w.homes, Home{ID: HomeID(len(w.homes) + 1), Availability: 0.9, Free: 1 << 40})
	return &w.homes[len(w.homes)-1]
}

func (w *world) home(id HomeID) *Home { return &w.homes[id-1] }

// plan plans for one owner and applies the result.
func (w *world) plan(owner HomeID) Plan {
	w.t.Helper()
	return w.planIn(NewCircle(w.homes, w.policy), owner)
}

// planIn also checks what must hold of every plan.
func (w *world) planIn(c *Circle, owner HomeID) Plan {
	w.t.Helper()
	plan := c.Plan(owner, w.groups[owner])
	groups := Apply(w.groups[owner], plan.Changes)
	if again := c.Plan(owner, groups); len(again.Changes) > 0 && fullReports(groups) == fullReports(w.groups[owner]) {
		w.t.Fatalf("after %+v\nthe planner wants %+v\nfor %+v", plan.Changes, again.Changes, groups)
	}
	current := 0
	for _, g := range groups {
		if g.Current {
			current++
		}
		seen := []HomeID{owner}
		for _, s := range g.Slots {
			for _, h := range append([]Holding{s.Holder}, s.Former...) {
				if h.Home != 0 && slices.Contains(seen, h.Home) {
					w.t.Fatalf("home %d has two parts in %+v", h.Home, g)
				}
				seen = append(seen, h.Home)
			}
		}
		if len(g.Slots) != g.Code.N || g.Code.Check() != nil || g.Current && g.Moving {
			w.t.Fatalf("malformed %+v", g)
		}
	}
	if current != min(len(groups), 1) {
		w.t.Fatalf("%d current groups in %+v", current, groups)
	}
	w.groups[owner] = groups
	return plan
}

func fullReports(groups []Group) (n int) {
	for _, g := range groups {
		for _, s := range g.Slots {
			n += len(slices.DeleteFunc(append([]Holding{s.Holder}, s.Former...), func(h Holding) bool { return !h.Full }))
		}
	}
	return n
}

func (w *world) planAll() (changes []Change) {
	w.t.Helper()
	c := NewCircle(w.homes, w.policy)
	for _, h := range w.homes {
		changes = append(changes, w.planIn(c, h.ID).Changes...)
	}
	return changes
}

// expect plans for owner 1 and checks the actions.
func (w *world) expect(want ...Action) Plan {
	w.t.Helper()
	plan := w.plan(1)
	if !slices.EqualFunc(plan.Changes, want, func(c Change, a Action) bool { return c.Action == a }) {
		w.t.Fatalf("got %+v, want %v", plan.Changes, want)
	}
	return plan
}

func (w *world) current(owner HomeID) *Group { return &w.groups[owner][len(w.groups[owner])-1] }

// holder is the home in a slot of owner 1's current group.
func (w *world) holder(slot int) *Home { return w.home(w.current(1).Slots[slot].Holder.Home) }

// report sets the counts of the given slots' holders in that group, or of all.
func (w *world) report(blocks int, slots ...int) {
	for i := range w.current(1).Slots {
		if h := &w.current(1).Slots[i].Holder; len(slots) == 0 || slices.Contains(slots, i) {
			h.Reported, h.Blocks = true, blocks
		}
	}
}

// filled is a circle in which owner 1 has a group with 100 archives.
func filled(t *testing.T, homes int, asks Code) *world {
	w := newWorld(t, homes, asks)
	w.expect(Open)
	w.report(100)
	return w
}

func holdersOf(g *Group) (ids []HomeID) {
	for _, s := range g.Slots {
		ids = append(ids, s.Holder.Home)
	}
	return ids
}
