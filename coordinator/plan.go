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
	early := time.Since(c.started) < c.presence.timeout() && slices.ContainsFunc(homes, func(h *home) bool {
		return h.report == nil && h.history.Away == 0 && h.member().Standing != model.Removed
	})
	described := c.describeHomesLocked(homes)
	policy := model.Policy{Target: c.homesTarget(), GoneAfter: c.goneAfter(), Liveness: c.presence.liveness}
	c.buildRingLocked(homes)
	masters := c.cluster.mastersLocked()
	isMaster := func(h *home) bool { return masterOf(h.member().ID, masters) == c.self }
	// A gateway that cannot reach its master still gets an outlook from here.
	homes = slices.DeleteFunc(homes, func(h *home) bool {
		beatsHere := h.online && h.via == nil
		return !isMaster(h) && !beatsHere
	})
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
				c.planOwnerLocked(own, index, homes[done])
				if len(own.writes) > 0 && isMaster(homes[done]) {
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
func (s *state) fenceLocked(e *edit, h *home) {
	groups, next := s.owned(h)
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

// owned returns a home's open groups, oldest first, and the number for its next.
func (s *state) owned(h *home) (groups []circle.Group, next model.GroupID) {
	next = 1
	for _, id := range slices.Sorted(maps.Keys(h.groups)) {
		if id.Owner() != h.member().ID {
			continue
		}
		next = id.Serial() + 1
		g := s.groups[id].Group
		if !g.Closed() {
			groups = append(groups, *g)
		} else if g.Was != nil && h.serving() && slices.Contains(h.report.Stock.Uses, id) {
			// The owner has archives in it after all, so it opens again until they have moved.
			groups = append(groups, circle.Group{ID: id, K: g.K, Slots: g.Was, Moving: true})
		}
	}
	return groups, next
}

func (c *Coordinator) planOwnerLocked(e *edit, index *model.Circle, h *home) {
	owner := h.member().ID
	records, next := c.owned(h)
	if h.member().Standing == model.Removed || c.awaitsRecordsLocked(h) {
		return
	}
	var groups []model.Group
	for _, record := range records {
		if c.isEmptyGroupLocked(h, record) && len(e.writes) < commitSize/2 {
			e.putGroup(circle.Group{ID: record.ID, K: record.K, Was: record.Slots})
		} else {
			groups = append(groups, c.describeGroupLocked(h, record))
		}
	}
	// Records from several members' copies may have two that are current. Members take the newest.
	for i := range groups {
		groups[i].Current = groups[i].Current && !slices.ContainsFunc(groups[i+1:], func(later model.Group) bool { return later.Current })
	}
	plan := index.Plan(owner, groups)
	plan.Changes = slices.DeleteFunc(plan.Changes, c.stillHoldsLocked)
	if fresh, ok := widestPlanIfEmpty(index, h, groups); ok && len(plan.Changes) == 0 {
		plan = fresh
	}
	if slices.ContainsFunc(plan.Changes, opens) && (len(groups) >= maxGroups || !h.buckets.newGroups.take(newGroupLimit, c.period())) {
		plan.Changes = slices.DeleteFunc(plan.Changes, func(change model.Change) bool { return opens(change) || change.Action == model.Move })
		plan.Problem = "this home has had too many new groups, and keeps its present one for now"
	}
	if slices.ContainsFunc(plan.Changes, isOptionalMove) && !c.mayStartMovesLocked(owner, groups, plan.Changes) {
		plan.Changes = slices.DeleteFunc(plan.Changes, isOptionalMove)
	}
	for i, change := range plan.Changes {
		if opens(change) {
			plan.Changes[i].Group = c.nextGroup(next)
		}
		c.cfg.Log.Info().Uint32("owner", uint32(owner)).Stringer("action", change.Action).Str("cause", string(change.Cause)).
			Stringer("code", change.Code).Uint32("holder", uint32(change.Home)).Msg("a group changes")
	}
	for _, g := range model.Apply(groups, plan.Changes) {
		e.putGroup(recordOf(g, c.groups[block.GroupOf(owner, g.ID)].Group))
	}
	c.setOutlookLocked(h, plan)
	c.finishLeavingLocked(e, h)
}

// setOutlookLocked keeps what the home's next heartbeat is told of a plan.
func (c *Coordinator) setOutlookLocked(h *home, plan model.Plan) {
	availability := plan.Reach.Availability
	if c.terms.Load().Depot == circle.All && availability > 0 {
		availability = model.AvailabilityBeside(c.cfg.DepotAvailability, availability, 1)
	}
	outlook := circle.Outlook{Availability: uint8(100 * availability), MeetsTarget: plan.Reach.MeetsTarget, Problem: plan.Problem}
	if h.outlook.Problem != outlook.Problem {
		h.wake()
	}
	h.outlook = outlook
}

func opens(change model.Change) bool { return change.Action == model.Open }

// awaitsRecordsLocked reports whether a home that has just come uses a group that this
// coordinator has lost. It is about to restore that, and the number must stay free.
func (c *Coordinator) awaitsRecordsLocked(h *home) bool {
	return h.serving() && time.Since(h.arrived) < c.presence.timeout() &&
		slices.ContainsFunc(h.report.Stock.Uses, func(id block.GroupID) bool { return c.groups[id].Group == nil })
}

// stillHoldsLocked reports whether a change would strike off a former holder that
// has live blocks. The model goes by counts, which cannot show that the slot's
// holder has the same ones; the owner can, and tells it to let each go.
//
// A removed home reports no more. It stays until the slot's holder has caught up,
// or removing too many homes would lose the way to blocks that are all still there.
func (s *state) stillHoldsLocked(change model.Change) bool {
	if change.Action != model.Release {
		return false
	}
	shelf := block.Shelf{Group: block.GroupOf(change.Owner, change.Group), Slot: uint8(change.Slot)}
	former, _ := s.holdingLocked(change.Home, shelf)
	if change.Cause == model.CauseSurplus {
		return former.Blocks > 0
	}
	var holder model.Holding
	if g := s.groups[shelf.Group].Group; g != nil && g.Holder(shelf.Slot) != change.Home {
		holder, _ = s.holdingLocked(g.Holder(shelf.Slot), shelf)
	}
	// Its last report may be a heartbeat older than its first blocks.
	return holder.Blocks < max(former.Blocks, 1)
}

// widestPlanIfEmpty gives an owner that has stored nothing the widest code there is.
// The model would keep a narrower one, to spare an upload that is not needed.
func widestPlanIfEmpty(index *model.Circle, h *home, groups []model.Group) (model.Plan, bool) {
	current := slices.IndexFunc(groups, func(g model.Group) bool { return g.Current })
	if current < 0 || !h.serving() || len(h.report.Stock.Uses) > 0 || len(groups[current].Barred) > 0 {
		return model.Plan{}, false
	}
	plan := index.Plan(h.member().ID, nil)
	return plan, plan.Reach.Code.N > groups[current].Code.N
}

// isEmptyGroupLocked reports whether a group's owner and holders all say that
// nothing is left in it. Silence never closes a group.
func (s *state) isEmptyGroupLocked(owner *home, g circle.Group) bool {
	if g.Current || !owner.serving() || slices.Contains(owner.report.Stock.Uses, g.ID) {
		return false
	}
	return !slices.ContainsFunc(g.Homes(), func(id model.HomeID) bool {
		h := s.homes[id]
		shutOut := h.entry.Member != nil && h.shutOut()
		gone := h.history.Away >= s.goneAfter()
		if shutOut || gone {
			return false
		}
		silent := h.report == nil || h.report.Stock == nil
		hasBytes := slices.ContainsFunc(h.shelves(), func(r circle.ShelfReport) bool { return r.Shelf.Group == g.ID && r.Bytes > 0 })
		return silent || hasBytes
	})
}

// finishLeavingLocked ends the membership of a leaving home once it holds no slot, and has
// no block that it keeps as a spare for an absent holder.
func (s *state) finishLeavingLocked(e *edit, h *home) {
	m := h.member()
	if m.Standing != model.Leaving || m.ID == s.charter.Charter.Host {
		return
	}
	for id := range h.groups {
		if owner := s.homes[id.Owner()]; owner != h && owner.entry.Member != nil && owner.member().Standing != model.Removed {
			return
		}
	}
	if slices.ContainsFunc(h.shelves(), s.isStillWantedLocked) {
		return
	}
	m.Standing = model.Removed
	e.putMember(m)
}

// isStillWantedLocked reports whether a shelf has a member's live blocks, which the slot's
// holder may lack.
func (s *state) isStillWantedLocked(r circle.ShelfReport) bool {
	group := s.groups[r.Shelf.Group].Group
	owner := s.homes[r.Shelf.Group.Owner()]
	if r.Blocks == 0 || group == nil || group.Closed() || owner == nil || owner.entry.Member == nil {
		return false
	}
	most := r.Blocks
	for slot, other := range group.Slots {
		if h := s.homes[other.Holder]; h != nil && h.serving() && !slices.Contains(group.Barred, other.Holder) {
			holding, _ := s.holdingLocked(other.Holder, block.Shelf{Group: group.ID, Slot: uint8(slot)})
			most = max(most, holding.Blocks)
		}
	}
	holder, _ := s.holdingLocked(group.Holder(r.Shelf.Slot), r.Shelf)
	return holder.Blocks < most && owner.member().Standing != model.Removed
}
