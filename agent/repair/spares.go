package repair

import (
	"context"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/porch-backup/porch/agent/internal/spares"
	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/spare"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan/circle"
)

// spareTimeout is how long a repair waits to hear of spares, which only make it cheaper
// unless holders are lost too.
const spareTimeout = 5 * time.Second

// knownSpares is the homes that have blocks of one owner's without holding their slots.
type knownSpares struct {
	askedAt time.Time
	homes   map[block.Shelf][]model.HomeID
}

// findSpares asks the members that are online, unless it has done so since a spare could
// last have been chosen. It needs neither the owner nor a coordinator.
func (r *Repairer) findSpares(ctx context.Context, owner model.HomeID) map[block.Shelf][]model.HomeID {
	view := r.Roster.View()
	known, asked := r.spares[owner]
	recent := asked && time.Since(known.askedAt) < spare.AwayFor(view.Heartbeat())
	if recent || !view.IsSmall() {
		return known.homes
	}
	known = knownSpares{askedAt: time.Now(), homes: map[block.Shelf][]model.HomeID{}}
	// Giving up is this side's choice, and must not count against the home as a deadline would.
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer time.AfterFunc(spareTimeout, cancel).Stop()
	var (
		calls errgroup.Group
		mu    sync.Mutex
	)
	calls.SetLimit(8)
	for _, m := range view.Others() {
		if m.ID == owner || !r.Roster.Online(m.ID) {
			continue
		}
		calls.Go(func() error {
			shelves, err := spares.Shelves(ctx, r.Roster, m.ID, owner)
			mu.Lock()
			defer mu.Unlock()
			for _, shelf := range shelves {
				known.homes[shelf] = append(known.homes[shelf], m.ID)
			}
			return err
		})
	}
	_ = calls.Wait() // a home that does not answer is no source either
	r.spares[owner] = known
	return known.homes
}

// withSpares lists a group's spares among the former holders, where a gather looks for blocks
// too. It also returns the slots that have one.
func (r *Repairer) withSpares(ctx context.Context, group circle.Group) (circle.Group, block.Slots) {
	homes := r.findSpares(ctx, group.ID.Owner())
	group.Slots = slices.Clone(group.Slots)
	var slots block.Slots
	for slot := range block.FirstSlots(group.N()).All() {
		s := &group.Slots[slot]
		for _, home := range homes[block.Shelf{Group: group.ID, Slot: slot}] {
			if home != s.Holder && !slices.Contains(s.Former, home) {
				s.Former = append(slices.Clip(s.Former), home)
				slots = slots.With(slot, true)
			}
		}
	}
	return group, slots
}

// hopingForSpares returns a missing block's record as if each spare had its block of that
// archive. Their news is not followed, so only a gather can tell.
func (r *Repairer) hopingForSpares(ctx context.Context, group circle.Group, k buffer.Block) buffer.Block {
	_, slots := r.withSpares(ctx, group)
	k.Seen |= slots
	k.Spare = max(k.Spare, k.Seen.Count()-group.K)
	return k
}
