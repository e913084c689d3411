package disperse

import (
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/porch-backup/porch/agent/internal/protection"
	"github.com/porch-backup/porch/agent/roster"
	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/spare"
	"github.com/porch-backup/porch/internal/wake"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan/circle"
)

// sparePlan says where the current group needs spares, and which homes those are. It is kept
// only in memory, and never changes once it is published.
type sparePlan struct {
	group block.GroupID
	// away has the slots whose holders have been away for spare.AwayBeats.
	away block.Slots
	// homes has the spare that takes each such slot's blocks, while there are any to send.
	homes map[uint8]model.HomeID
}

func (p *sparePlan) assigns(shelf buffer.ExtraShelf) bool {
	return p.group == shelf.Shelf.Group && p.homes[shelf.Shelf.Slot] == shelf.Home
}

func (p *sparePlan) shelf(slot uint8) buffer.ExtraShelf {
	return buffer.ExtraShelf{Shelf: block.Shelf{Group: p.group, Slot: slot}, Home: p.homes[slot]}
}

// mayBeSpare reports whether a member's blocks of a group may make archives safe.
func mayBeSpare(g circle.Group, m circle.Member) bool {
	return !g.Includes(m.ID) && mayCount(g, m, false)
}

// isAway reports whether a slot has been without a holder that answers for long enough.
func (s slotState) isAway(heartbeat time.Duration) bool {
	since := s.word.askedAt
	if s.holder == 0 {
		since = s.failingSince
	}
	return !since.IsZero() && time.Since(since) >= spare.AwayFor(heartbeat)
}

// spareRest returns for how long a spare that fails is passed over, or 0 if it should be given
// more time.
func (s slotState) spareRest(heartbeat time.Duration) time.Duration {
	refused := slices.ContainsFunc([]error{wire.Full, wire.Conflict, wire.Unsupported, errNotFindable}, func(refusal error) bool {
		return errors.Is(s.failure, refusal)
	})
	switch {
	case refused, s.record.Strikes >= maxStrikes:
		return spare.AwayFor(heartbeat)
	case s.failure != nil && time.Since(s.failingSince) > protection.PollBeats*heartbeat:
		return protection.PollBeats * heartbeat
	}
	return 0
}

// planSpares publishes a new plan, and wakes the workers that it concerns. It reads memory only.
func (d *Disperser) planSpares(view *roster.View) {
	was := d.plan.Load()
	group, _ := view.Current()
	plan := &sparePlan{group: group.ID, homes: map[uint8]model.HomeID{}}
	maps.DeleteFunc(d.restingUntil, func(_ model.HomeID, until time.Time) bool { return time.Now().After(until) })
	for slot := range group.Slots {
		plan.away = plan.away.With(uint8(slot), view.IsSmall() && d.slotState(group.ID, slot).isAway(view.Heartbeat()))
	}
	needed := d.needSpares(group, plan.away)
	for slot := range needed.All() {
		shelf := was.shelf(slot)
		if was.group != group.ID || shelf.Home == 0 {
			continue
		}
		if rest := d.extraState(shelf).spareRest(view.Heartbeat()); rest > 0 {
			d.restingUntil[shelf.Home] = time.Now().Add(rest)
		}
		if m, _ := view.Member(shelf.Home); d.isCandidate(group, plan, slot, m) {
			plan.homes[slot] = shelf.Home
		}
	}
	for slot := range needed.All() {
		if plan.homes[slot] != 0 {
			continue
		}
		if home := spare.Choose(view.Me, d.candidates(view, group, plan, slot)); home != 0 {
			plan.homes[slot] = home
			d.Log.Debug().Uint32("home", uint32(home)).Stringer("shelf", plan.shelf(slot).Shelf).Msg("asking a spare home to stand in for a holder")
		}
	}
	if plan.group == was.group && plan.away == was.away && maps.Equal(plan.homes, was.homes) {
		return
	}
	d.plan.Store(plan)
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, w := range d.extraWorkers {
		w.wakeUp.Fire()
	}
}

// needSpares returns those of the away slots for which a spare would have work.
func (d *Disperser) needSpares(group circle.Group, away block.Slots) (needed block.Slots) {
	if away == 0 {
		return 0
	}
	for pending := range d.Buffer.EachPending {
		needed |= forSpares(group, pending)
	}
	for slot := range away.All() {
		if d.Buffer.Unsent(block.Shelf{Group: group.ID, Slot: slot}) > 0 {
			needed = needed.With(slot, true)
		}
	}
	return needed & away
}

// forSpares returns the slots whose blocks of an outgoing archive spares could take. One that
// moves between groups is left out, since a spare may have a block of it in the other.
func forSpares(group circle.Group, pending buffer.Pending) block.Slots {
	if pending.Group != group.ID || pending.Moving || !spare.MaySend(pending.Placed.Count(), group.K) {
		return 0
	}
	return block.FirstSlots(group.N()) &^ pending.Placed &^ pending.AtSpares
}

func (d *Disperser) candidates(view *roster.View, group circle.Group, plan *sparePlan, slot uint8) (candidates []spare.Candidate) {
	me, _ := view.Member(view.Me)
	extras := d.Buffer.ExtraShelves()
	for _, m := range view.Others() {
		if d.Roster.Online(m.ID) && d.isCandidate(group, plan, slot, m) {
			shelf := buffer.ExtraShelf{Shelf: block.Shelf{Group: group.ID, Slot: slot}, Home: m.ID}
			candidates = append(candidates, spare.Candidate{Home: m.ID, HasBlocks: extras[shelf].Bytes > 0, Distance: model.Distance(me.Location, m.Location)})
		}
	}
	return candidates
}

// isCandidate keeps a home to one slot of a group, so that it never has two blocks of an archive.
func (d *Disperser) isCandidate(group circle.Group, plan *sparePlan, slot uint8, m circle.Member) bool {
	_, resting := d.restingUntil[m.ID]
	if m.ID == 0 || resting || m.Standing != model.Member || !mayBeSpare(group, m) {
		return false
	}
	extras := d.Buffer.ExtraShelves()
	for other := range block.FirstSlots(group.N()).With(slot, false).All() {
		shelf := buffer.ExtraShelf{Shelf: block.Shelf{Group: group.ID, Slot: other}, Home: m.ID}
		if plan.homes[other] == m.ID || extras[shelf].Records > 0 {
			return false
		}
	}
	return true
}

// workingSpares returns the slots of a group whose spares are taking blocks.
func (d *Disperser) workingSpares(group block.GroupID) (slots block.Slots) {
	plan := d.plan.Load()
	for slot := range plan.homes {
		state := d.extraState(plan.shelf(slot))
		slots = slots.With(slot, plan.group == group && state.isSpare && state.failure == nil)
	}
	return slots
}

// resendToSpares makes archives outgoing again that the gateway let go before a holder had its
// block, once a spare takes that slot's. It fetches those that have left the buffer.
func (d *Disperser) resendToSpares(ctx context.Context) {
	var failedAt time.Time
	for wake.Wait(ctx, d.Roster.View().Heartbeat(), d.Roster.Changed()) {
		view := d.Roster.View()
		group, _ := view.Current()
		unsent := 0
		for slot := range d.workingSpares(group.ID).All() {
			unsent += d.Buffer.Unsent(block.Shelf{Group: group.ID, Slot: slot})
		}
		if unsent == 0 || time.Since(failedAt) < protection.PollBeats*view.Heartbeat() {
			continue
		}
		if err := d.resendPass(ctx, group); err != nil && ctx.Err() == nil {
			failedAt = time.Now()
			d.Log.Debug().Err(err).Msg("fetching archives for a spare home")
		}
	}
}

func (d *Disperser) resendPass(ctx context.Context, group circle.Group) error {
	var failures []error
	err := d.Buffer.EachArchive(func(a buffer.Archive) error {
		slots := d.workingSpares(group.ID)
		if slots == 0 || len(failures) > maxMoveFailures || ctx.Err() != nil {
			return buffer.ErrStop
		}
		if a.In(group.ID) == nil || a.Unsent()&slots == 0 {
			return nil
		}
		if err := d.moveOne(ctx, a, group); err != nil {
			failures = append(failures, err)
		}
		return nil
	})
	return errors.Join(append(failures, err)...)
}
