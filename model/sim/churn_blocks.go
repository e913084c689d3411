package sim

import (
	"cmp"
	"slices"

	"github.com/porch-backup/porch/model"
)

// carryOut does what the homes would on hearing of a change.
func (r *churnRun) carryOut(c model.Change) {
	h := &r.homes[c.Owner]
	switch c.Action {
	case model.Assign:
		if c.Cause != model.CauseReturned && c.Group == r.stored[c.Owner] {
			r.result.Repairs++
			slot := r.group(c.Owner).Slots[c.Slot]
			old := slot.Holder.Home
			if old == 0 {
				old = slot.Former[len(slot.Former)-1].Home
			}
			if left := r.homes[old].leaves; r.now < left {
				r.result.Needless++
			} else {
				r.delays = append(r.delays, r.now-left)
			}
		}
	case model.Release:
		delete(r.blocks, shelf{c.Owner, c.Group, c.Home})
	}
	h.groups = model.Apply(h.groups, []model.Change{c})
	if r.stored[c.Owner] == 0 {
		r.result.Archives += churnArchives
		r.store(c.Owner)
	}
	r.busy[c.Owner] = true
	if c.Action == model.Release {
		r.takeStockOf(c.Owner)
	}
}

// group is the one that has the owner's archives.
func (r *churnRun) group(owner model.HomeID) *model.Group {
	groups := r.homes[owner].groups
	return &groups[slices.IndexFunc(groups, func(g model.Group) bool { return g.ID == r.stored[owner] })]
}

// store puts all of an owner's archives in its newest group and drops the others.
func (r *churnRun) store(owner model.HomeID) {
	h := &r.homes[owner]
	h.groups = h.groups[len(h.groups)-1:]
	g := &h.groups[0]
	r.stored[owner] = g.ID
	for i := range g.Slots {
		holder := &g.Slots[i].Holder
		if holder.Home != 0 {
			r.blocks[shelf{owner, g.ID, holder.Home}] = churnArchives
			holder.Reported, holder.Blocks = true, churnArchives
		}
	}
	r.takeStockOf(owner)
}

// counts returns, highest first, how many blocks each slot has on homes that pass the test.
func (r *churnRun) counts(g *model.Group, usable func(*churnHome) bool) []int {
	counts := make([]int, len(g.Slots))
	for i, s := range g.Slots {
		for _, h := range append(slices.Clip(s.Former), s.Holder) {
			if h.Home != 0 && usable(&r.homes[h.Home]) {
				counts[i] = max(counts[i], r.blocks[shelf{g.Owner, g.ID, h.Home}])
			}
		}
	}
	slices.SortFunc(counts, func(a, b int) int { return cmp.Compare(b, a) })
	return counts
}

func (r *churnRun) takeStock() {
	for owner, group := range r.stored {
		if group != 0 {
			r.takeStockOf(model.HomeID(owner))
		}
	}
}

// takeStockOf counts an owner's blocks on homes that truly still exist. The
// owner's own copy does not count, and the archives of an owner that has gone do.
func (r *churnRun) takeStockOf(owner model.HomeID) {
	g := r.group(owner)
	counts := r.counts(g, func(h *churnHome) bool { return r.now < h.leaves })
	r.lost[owner] = max(r.lost[owner], churnArchives-counts[g.Code.K-1])
	whole := len(slices.DeleteFunc(counts, func(n int) bool { return n < churnArchives }))
	r.result.LeastSpare = min(r.result.LeastSpare, whole-g.Code.K)
}

// rebuild spends an hour of every online home's downlink on its unfinished
// slots, those of the weakest groups first.
func (r *churnRun) rebuild() {
	for i := range r.homes {
		r.homes[i].credit = min(r.homes[i].credit, r.Data/churnArchives) + r.Downlink*3600
	}
	type work struct {
		g               *model.Group
		spare, readable int
	}
	var queue []work
	for id, busy := range r.busy {
		if !busy {
			continue
		}
		owner := model.HomeID(id)
		g := r.group(owner)
		counts := r.counts(g, func(h *churnHome) bool { return h.away == 0 })
		readable := counts[g.Code.K-1]
		if g.Moving && readable == churnArchives && r.homes[owner].away == 0 {
			// The owner fetches its archives and sends them again.
			r.store(owner)
			r.result.Moves++
			r.traffic += r.Data * (1 + r.group(owner).Code.Cost())
			continue
		}
		whole := len(slices.DeleteFunc(counts, func(n int) bool { return n < churnArchives }))
		queue = append(queue, work{g, whole - g.Code.K, readable})
	}
	slices.SortStableFunc(queue, func(a, b work) int { return cmp.Compare(a.spare, b.spare) })
	for _, w := range queue {
		r.busy[w.g.Owner] = r.fill(w.g, w.readable) || w.g.Moving
	}
}

// fill rebuilds what it can of a group's slots, and reports whether any is unfinished.
func (r *churnRun) fill(g *model.Group, readable int) (unfinished bool) {
	// Rebuilding one block means fetching k, as much as the archive itself.
	cost := r.Data / churnArchives
	for i := range g.Slots {
		holder := &g.Slots[i].Holder
		if holder.Home == 0 {
			continue
		}
		key, h := shelf{g.Owner, g.ID, holder.Home}, &r.homes[holder.Home]
		have := r.blocks[key]
		if h.away == 0 {
			if n := int(min(float64(readable-have), h.credit/cost)); n > 0 {
				have += n
				r.blocks[key] = have
				h.credit -= float64(n) * cost
				r.traffic += float64(n) * cost
			}
			holder.Reported, holder.Blocks = true, have
		}
		unfinished = unfinished || have < churnArchives || !holder.Reported
	}
	return unfinished
}
