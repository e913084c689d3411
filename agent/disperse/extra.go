package disperse

import (
	"context"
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
	// asFormer is a home whose blocks keep archives readable, but make none safe.
	asFormer
)

// mayCount reports whether a home's extra blocks should count. One that was put out of the circle,
// or that kept failing audits, is heard only by a catalogue that needs every block it can find.
func mayCount(g circle.Group, m circle.Member, rebuilding bool) bool {
	distrusted := m.Standing == model.Removed || m.Revoked || slices.Contains(g.Barred, m.ID)
	return rebuilding || !distrusted
}

// wantedExtras returns the extra shelves that should have a worker.
func (d *Disperser) wantedExtras(view *roster.View) map[buffer.ExtraShelf]role {
	wanted := map[buffer.ExtraShelf]role{}
	for _, g := range view.Own() {
		for slot, s := range g.Slots {
			for _, home := range s.Former {
				m, known := view.Member(home)
				if known && mayCount(g, m, d.Catalog.Rebuilding(g.ID)) {
					wanted[buffer.ExtraShelf{Shelf: block.Shelf{Group: g.ID, Slot: uint8(slot)}, Home: home}] = asFormer
				}
			}
		}
	}
	return wanted
}

// syncExtraWorkers is syncWorkers for the extra shelves. Blocks count only while a worker
// watches them, so the catalogue forgets those of a shelf that is no longer wanted.
func (d *Disperser) syncExtraWorkers(ctx context.Context, all *sync.WaitGroup) {
	view := d.Roster.View()
	active := d.Home.Claim() != nil && !view.Replaced()
	wanted := map[buffer.ExtraShelf]role{}
	var recorded map[buffer.ExtraShelf]buffer.ExtraTally
	if active {
		wanted = d.wantedExtras(view)
		recorded = d.Buffer.ExtraShelves()
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	for shelf, w := range d.extraWorkers {
		if role, ok := wanted[shelf]; !ok || role != w.role {
			w.cancel()
		}
		delete(wanted, shelf) // its successor starts when it has ended
		delete(recorded, shelf)
	}
	for shelf, role := range wanted {
		d.startExtraWorkerLocked(ctx, all, shelf, role)
		delete(recorded, shelf)
	}
	for shelf := range recorded {
		d.startExtraWorkerLocked(ctx, all, shelf, asFormer).cancel()
	}
}

// startExtraWorkerLocked starts a worker that, once cancelled, has its shelf forgotten.
func (d *Disperser) startExtraWorkerLocked(ctx context.Context, all *sync.WaitGroup, shelf buffer.ExtraShelf, role role) *slotWorker {
	working, cancel := context.WithCancel(ctx)
	w := d.newSlotWorker(shelf.Shelf, shelf.Home, role, cancel)
	d.extraWorkers[shelf] = w
	all.Go(func() {
		w.run(working)
		if !d.Roster.View().Replaced() {
			w.retire(ctx)
		}
		d.mu.Lock()
		delete(d.extraWorkers, shelf)
		d.mu.Unlock()
		d.workerEnded.Fire()
	})
	return w
}
