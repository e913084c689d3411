package coordinator

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"time"

	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan/circle"
)

// plan asks the model about every owner, and stores what it decides.
func (c *Coordinator) plan(ctx context.Context) error {
	c.mu.Lock()
	homes := c.known()
	// Soon after a start, a home that is silent may only be slow to call.
	early := time.Since(c.started) < c.silence() && slices.ContainsFunc(homes, func(h *home) bool {
		return h.report == nil && h.history.Away == 0 && h.member().Standing != model.Removed
	})
	described, policy := c.describeHomesLocked(homes), model.Policy{Target: c.homesTarget(), GoneAfter: c.goneAfter(), Liveness: c.liveness}
	c.layRingLocked(homes)
	rulers := c.rulersLocked()
	// A gateway that cannot reach its master still gets an outlook from here.
	homes = slices.DeleteFunc(homes, func(h *home) bool { return masterOf(h.member().ID, rulers) != c.self && (h.via != nil || !h.online) })
	c.mu.Unlock()
	if early {
		return nil
	}
	index := model.NewCircle(described, policy)
	for len(homes) > 0 {
		var done int
		err := c.change(ctx, func(e *edit) error {
			for done = 0; done < min(len(homes), ownersAtOnce) && len(e.writes) < commitSize; done++ {
				own := &edit{c: c}
				if c.planOwnerLocked(own, index, homes[done]); len(own.writes) > 0 && masterOf(homes[done].member().ID, rulers) == c.self {
					c.fenceLocked(own, homes[done])
					e.writes = append(e.writes, own.writes...)
				}
			}
			return nil
		})
		if err != nil {
			return err
		}
		homes = homes[done:]
	}
	return nil
}

// ownersAtOnce bounds how long planning keeps heartbeats waiting.
const ownersAtOnce = 32

// fenceLocked makes a plan fail if another master has touched any of the owner's
// groups, or opened one, since the plan was made.
func (c *Coordinator) fenceLocked(e *edit, h *home) {
	groups, next := c.owned(h)
	e.guard(numbered(recordKey, uint64(block.GroupOf(h.member().ID, next))))
	for _, g := range groups {
		e.guard(numbered(recordKey, uint64(g.ID)))
	}
}

// homesTarget is the availability that the homes must reach. Beside a full copy
// in the depot it follows from A = 1 − (1 − depot)(1 − homes). The code's floor
// of spare blocks holds even so, for the day the depot is lost.
func (c *Coordinator) homesTarget() float64 {
	target := cmp.Or(c.cfg.Target, model.DefaultTarget)
	if c.terms.Load().Depot != circle.All {
		return target
	}
	return max(1-(1-target)/(1-c.cfg.DepotAvailability), 1e-9)
}

func (c *Coordinator) describeHomesLocked(homes []*home) []model.Home {
	described := make([]model.Home, len(homes))
	for i, h := range homes {
		m := h.member()
		d := model.Home{
			ID: m.ID, Location: m.Location, Tier: h.history.Tier, Standing: m.Standing,
			Availability: h.history.Meter.Availability(), Free: h.history.Free,
		}
		if h.report != nil {
			d.Asks = model.Code{K: h.report.K, N: h.report.N}
		}
		if !h.serving() {
			d.Away = max(h.history.Away, 1)
		}
		if h.report == nil {
			d.Free = max(d.Free, 1) // after the loss of the store, silence must not read as "full"
		}
		if m.Revoked {
			d.Away = max(d.Away, c.goneAfter())
		}
		described[i] = d
	}
	return described
}

// owned returns a home's open groups, oldest first, and the number for its next.
func (s *state) owned(h *home) (groups []circle.Group, next model.GroupID) {
	next = 1
	for _, id := range slices.Sorted(maps.Keys(h.groups)) {
		if g := s.groups[id].Group; id.Owner() == h.member().ID {
			if next = id.Serial() + 1; !g.Closed() {
				groups = append(groups, *g)
			} else if g.Was != nil && h.serving() && slices.Contains(h.report.Stock.Uses, id) {
				groups = append(groups, circle.Group{ID: id, K: g.K, Slots: g.Was, Moving: true})
			}
		}
	}
	return groups, next
}

func (c *Coordinator) planOwnerLocked(e *edit, index *model.Circle, h *home) {
	owner := h.member().ID
	records, next := c.owned(h)
	if h.member().Standing == model.Removed {
		return
	}
	var groups []model.Group
	for _, record := range records {
		if c.isSpentLocked(h, record) && len(e.writes) < commitSize/2 {
			e.putGroup(circle.Group{ID: record.ID, K: record.K, Was: record.Slots})
		} else {
			groups = append(groups, c.describeGroupLocked(h, record))
		}
	}
	plan := index.Plan(owner, groups)
	plan.Changes = slices.DeleteFunc(plan.Changes, c.stillHoldsLocked)
	if fresh, ok := startAfresh(index, h, groups); ok && len(plan.Changes) == 0 {
		plan = fresh
	}
	for i, change := range plan.Changes {
		if change.Action == model.Open {
			plan.Changes[i].Group = next
		}
		c.cfg.Log.Info().Uint32("owner", uint32(owner)).Stringer("action", change.Action).Str("cause", string(change.Cause)).
			Stringer("code", change.Code).Uint32("holder", uint32(change.Home)).Msg("a group changes")
	}
	for _, g := range model.Apply(groups, plan.Changes) {
		e.putGroup(recordOf(g, c.groups[block.GroupOf(owner, g.ID)].Group))
	}
	availability := plan.Reach.Availability
	if c.terms.Load().Depot == circle.All && availability > 0 {
		availability = model.AvailabilityBeside(c.cfg.DepotAvailability, availability, 1)
	}
	outlook := circle.Outlook{Availability: uint8(100 * availability), MeetsTarget: plan.Reach.MeetsTarget, Problem: plan.Problem}
	if h.outlook.Problem != outlook.Problem {
		h.wake()
	}
	h.outlook = outlook
	c.letGoLocked(e, h)
}

// stillHoldsLocked reports whether a change would strike off a former holder that
// has live blocks. The model goes by counts, which cannot show that the slot's
// holder has the same ones; the owner can, and tells it to let each go.
func (c *Coordinator) stillHoldsLocked(change model.Change) bool {
	if change.Action != model.Release || change.Cause != model.CauseSurplus {
		return false
	}
	holding, _ := c.holdingLocked(change.Home, block.Shelf{Group: block.GroupOf(change.Owner, change.Group), Slot: uint8(change.Slot)})
	return holding.Blocks > 0
}

// startAfresh gives an owner that has stored nothing the widest code there is.
// The model would keep a narrower one, to spare an upload that is not needed.
func startAfresh(index *model.Circle, h *home, groups []model.Group) (model.Plan, bool) {
	current := slices.IndexFunc(groups, func(g model.Group) bool { return g.Current })
	if current < 0 || !h.serving() || len(h.report.Stock.Uses) > 0 || len(groups[current].Barred) > 0 {
		return model.Plan{}, false
	}
	plan := index.Plan(h.member().ID, nil)
	return plan, plan.Reach.Code.N > groups[current].Code.N
}

// isSpentLocked reports whether a group's owner and holders all say that
// nothing is left in it. Silence never closes a group.
func (c *Coordinator) isSpentLocked(owner *home, g circle.Group) bool {
	if g.Current || !owner.serving() || slices.Contains(owner.report.Stock.Uses, g.ID) {
		return false
	}
	return !slices.ContainsFunc(g.Homes(), func(id model.HomeID) bool {
		h := c.homes[id]
		if h.entry.Member != nil && h.shutOut() || h.history.Away >= c.goneAfter() {
			return false
		}
		return h.report == nil || h.report.Stock == nil ||
			slices.ContainsFunc(h.shelves(), func(s circle.ShelfReport) bool { return s.Shelf.Group == g.ID && s.Bytes > 0 })
	})
}

// letGoLocked ends the membership of a leaving home once it holds no slot.
func (c *Coordinator) letGoLocked(e *edit, h *home) {
	m := h.member()
	if m.Standing != model.Leaving || m.ID == c.charter.Charter.Host {
		return
	}
	for id := range h.groups {
		if owner := c.homes[id.Owner()]; owner != h && owner.entry.Member != nil && owner.member().Standing != model.Removed {
			return
		}
	}
	m.Standing = model.Removed
	e.putMember(m)
}

func (c *Coordinator) describeGroupLocked(owner *home, record circle.Group) model.Group {
	g := model.Group{
		ID: record.ID.Serial(), Owner: record.ID.Owner(), Current: record.Current, Moving: record.Moving, Barred: record.Barred,
		Code: model.Code{K: record.K, N: record.N()}, Asked: model.Code{K: record.AskedK, N: record.AskedN},
	}
	if owner.serving() {
		for _, barred := range owner.report.Stock.Barred {
			if record.Includes(barred) && !slices.Contains(g.Barred, barred) {
				g.Barred = append(slices.Clip(g.Barred), barred)
			}
		}
	}
	var sizes []int64
	for i, s := range record.Slots {
		shelf := block.Shelf{Group: record.ID, Slot: uint8(i)}
		holder, bytes := c.holdingLocked(s.Holder, shelf)
		slot := model.Slot{Holder: holder}
		for _, id := range s.Former {
			former, _ := c.holdingLocked(id, shelf)
			slot.Former = append(slot.Former, former)
		}
		g.Slots, sizes = append(g.Slots, slot), append(sizes, bytes)
	}
	// The k-th largest, which no single liar can inflate unless k is 1.
	slices.Sort(sizes)
	g.SlotBytes = sizes[len(sizes)-record.K]
	return g
}

func (c *Coordinator) holdingLocked(id model.HomeID, shelf block.Shelf) (holding model.Holding, bytes int64) {
	holding.Home = id
	if h := c.homes[id]; h != nil && h.report != nil && h.report.Stock != nil {
		holding.Reported = true
		if i := slices.IndexFunc(h.shelves(), func(s circle.ShelfReport) bool { return s.Shelf == shelf }); i >= 0 {
			s := h.shelves()[i]
			holding.Blocks, holding.Full, bytes = s.Blocks, s.Full, s.Bytes
		}
	}
	return holding, bytes
}

func recordOf(g model.Group, old *circle.Group) circle.Group {
	record := circle.Group{
		ID: block.GroupOf(g.Owner, g.ID), K: g.Code.K, Current: g.Current, Moving: g.Moving,
		AskedK: g.Asked.K, AskedN: g.Asked.N, Barred: g.Barred,
	}
	for i, s := range g.Slots {
		slot := circle.Slot{Holder: s.Holder.Home}
		if old != nil && i < old.N() {
			slot.Reassigned = old.Slots[i].Reassigned || old.Slots[i].Holder != slot.Holder
		}
		for _, former := range s.Former {
			slot.Former = append(slot.Former, former.Home)
		}
		record.Slots = append(record.Slots, slot)
	}
	return record
}
