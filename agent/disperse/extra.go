package disperse

import (
	"context"
	"maps"
	"slices"
	"sync"

	"github.com/porch-backup/porch/agent/roster"
	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan/circle"
)

// role is what a worker's home is to its slot.
type role uint8

const (
	// asHolder is the home that the group's record gives the slot to.
	asHolder role = iota
	// asExtra is any other home with blocks of the slot: a former holder, or a spare.
	asExtra
)

// mayCount reports whether a home's extra blocks should count. One that was put out of the circle,
// or that kept failing audits, is heard only by a catalogue that needs every block it can find.
func mayCount(g circle.Group, m circle.Member, rebuilding bool) bool {
	distrusted := m.Standing == model.Removed || m.Revoked || slices.Contains(g.Barred, m.ID)
	return rebuilding || !distrusted
}

// mayFollow reports whether an extra shelf may have a worker.
func (d *Disperser) mayFollow(view *roster.View, shelf buffer.ExtraShelf) bool {
	g, open := view.Group(shelf.Shelf.Group)
	m, known := view.Member(shelf.Home)
	if !open || !known || int(shelf.Shelf.Slot) >= g.N() {
		return false
	}
	isOther := shelf.Home != view.Me && shelf.Home != g.Holder(shelf.Shelf.Slot)
	return isOther && mayCount(g, m, d.Catalog.Rebuilding(g.ID))
}

// knownExtras returns the extra shelves that have or may have blocks, or are about to get some.
func (d *Disperser) knownExtras(view *roster.View) []buffer.ExtraShelf {
	// A shelf that the survey gives up as listed is in the catalogue by then.
	shelves := d.reviewSurvey(view)
	shelves = slices.AppendSeq(shelves, maps.Keys(d.Buffer.ExtraShelves()))
	plan := d.plan.Load()
	for slot := range plan.homes {
		shelves = append(shelves, plan.shelf(slot))
	}
	for _, g := range view.Own() {
		for slot, s := range g.Slots {
			for _, home := range s.Former {
				shelves = append(shelves, buffer.ExtraShelf{Shelf: block.Shelf{Group: g.ID, Slot: uint8(slot)}, Home: home})
			}
		}
	}
	return shelves
}

// extraState is slotState for an extra shelf.
func (d *Disperser) extraState(shelf buffer.ExtraShelf) slotState {
	d.mu.Lock()
	defer d.mu.Unlock()
	if w := d.extraWorkers[shelf]; w != nil {
		return w.snapshot()
	}
	return slotState{}
}

// syncExtraWorkers is syncWorkers for the extra shelves. Blocks count only while a worker
// watches them, so the catalogue forgets those of a shelf that is no longer wanted.
func (d *Disperser) syncExtraWorkers(ctx context.Context, all *sync.WaitGroup) {
	view := d.Roster.View()
	wanted := map[buffer.ExtraShelf]bool{}
	var recorded map[buffer.ExtraShelf]buffer.ExtraTally
	if d.Home.Claim() != nil && !view.Replaced() {
		d.planSpares(view)
		for _, shelf := range d.knownExtras(view) {
			wanted[shelf] = d.mayFollow(view, shelf)
		}
		recorded = d.Buffer.ExtraShelves()
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	for shelf, w := range d.extraWorkers {
		if !wanted[shelf] {
			w.cancel()
		}
	}
	for shelf, isWanted := range wanted {
		switch {
		case d.extraWorkers[shelf] != nil: // its successor starts when it has ended
		case isWanted:
			d.startExtraWorkerLocked(ctx, all, shelf)
		case recorded[shelf].Records > 0:
			d.startExtraWorkerLocked(ctx, all, shelf).cancel()
		}
	}
}

// startExtraWorkerLocked starts a worker that, once cancelled, has its shelf forgotten.
func (d *Disperser) startExtraWorkerLocked(ctx context.Context, all *sync.WaitGroup, shelf buffer.ExtraShelf) *slotWorker {
	working, cancel := context.WithCancel(ctx)
	w := d.newSlotWorker(shelf.Shelf, shelf.Home, asExtra, cancel)
	d.extraWorkers[shelf] = w
	all.Go(func() {
		w.run(working)
		if !d.Roster.View().Replaced() {
			w.retire(ctx)
		}
		d.mu.Lock()
		delete(d.extraWorkers, shelf)
		d.mu.Unlock()
		d.resync.Fire()
	})
	return w
}
