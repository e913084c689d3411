// Package disperse is the owner's side of holding: it sends the home's archives
// to their holders, follows what each holder has, audits them, and passes on
// deletions.
//
// # Flow
//
// Run keeps one slotWorker on each slot of each group. A worker does everything
// that concerns its holder in sequence: follow (read the holder's news), mark (pass
// on deletions), send (one block) and audit. So a slow holder delays nobody else,
// and no two reports of one holder can overtake each other. A worker wakes when the
// buffer, the roster or the catalog changes, when its holder nudges it, and once a
// heartbeat. Only the wait for an upload or an audit runs in a goroutine of its own, so
// that the worker keeps its evidence of the holder fresh meanwhile (evidence.go).
//
// A home that has a slot's blocks without being its holder gets a worker too (extra.go), so
// that a former holder's blocks are found, audited and deleted without any coordinator.
//
// Once a holder has long been away, Run gives its slot a spare home (assign.go), whose
// worker checks that a recovering gateway could find it (spare.go) and then sends it blocks.
// The holder copies them when it is back, and the spare lets go on the word of consulted.
//
// Four more loops run beside the workers. move makes archives in old groups outgoing
// again, resendToSpares those that a spare should get, and relieve lets go of archives that
// only a stalled holder lacks. These wake the workers through the buffer. surveyMembers
// finds the spares for a catalogue that is being rebuilt, and wakes Run.
//
// # Lock order
//
// Disperser.mu comes before slotWorker.mu. uploads.mu and coder.mu each come before
// the buffer's locks, and like survey.mu are never held with another of this package.
package disperse

import (
	"context"
	"io"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"github.com/porch-backup/porch/agent/internal/catalog"
	"github.com/porch-backup/porch/agent/roster"
	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/wake"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/lan"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/scheduler"
	"github.com/porch-backup/porch/wan/circle"
	"github.com/porch-backup/porch/wan/peer"
)

// Line paces the bodies of blocks.
type Line interface {
	Sending(ctx context.Context, flow scheduler.Flow, body io.Reader) io.Reader
}

// Home is the household, as far as the disperser needs it.
type Home interface {
	// Claim is nil until a home has claimed the gateway.
	Claim() *lan.Claim
	Changed() <-chan struct{}
}

// Config describes a disperser.
type Config struct {
	Gateway identity.Signer
	Home    Home
	Buffer  *buffer.Buffer
	Roster  *roster.Roster
	// Catalog is told what the holders have listed. New makes one if it is nil.
	Catalog *catalog.Tracker
	Line    Line
	// Fetch brings back an archive that is to move to another group.
	Fetch func(context.Context, buffer.Archive, scheduler.Class) error
	// CheckInterval is the time between two audits of a holder.
	CheckInterval time.Duration
	Log           zerolog.Logger
}

// Disperser is safe for concurrent use.
type Disperser struct {
	Config
	coder   *coder
	uploads *uploads
	// resync wakes Run when a worker has ended, or the survey has news.
	resync wake.Signal
	survey *survey
	// plan is written by Run alone, and only Run uses restingUntil, which has the homes that
	// are passed over as spares.
	plan         atomic.Pointer[sparePlan]
	restingUntil map[model.HomeID]time.Time

	mu           sync.Mutex
	workers      map[block.Shelf]*slotWorker
	extraWorkers map[buffer.ExtraShelf]*slotWorker
}

// New returns a disperser.
func New(cfg Config) (*Disperser, error) {
	var err error
	if cfg.Catalog == nil {
		cfg.Catalog, err = catalog.NewTracker(cfg.Buffer, cfg.Roster, cfg.Home.Claim)
	}
	d := &Disperser{
		Config:       cfg,
		coder:        &coder{gateway: cfg.Gateway, home: cfg.Home, buffer: cfg.Buffer},
		uploads:      newUploads(),
		workers:      map[block.Shelf]*slotWorker{},
		extraWorkers: map[buffer.ExtraShelf]*slotWorker{},
		restingUntil: map[model.HomeID]time.Time{},
	}
	d.survey = newSurvey(&d.resync)
	d.plan.Store(&sparePlan{})
	return d, err
}

// Route adds the calls that holders make to an owner.
func (d *Disperser) Route(mux *http.ServeMux) {
	roster.Handle(mux, d.Roster, peer.CallConsult, d.consulted)
	roster.Handle(mux, d.Roster, peer.CallNudge, d.nudged)
}

func (d *Disperser) nudged(_ context.Context, caller model.HomeID, shelf block.Shelf) (wire.None, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if w := d.workers[shelf]; w != nil && w.holder == caller {
		w.nudge()
	}
	if w := d.extraWorkers[buffer.ExtraShelf{Shelf: shelf, Home: caller}]; w != nil {
		w.nudge()
	}
	return wire.None{}, nil
}

// Run keeps a worker on every slot until ctx ends.
func (d *Disperser) Run(ctx context.Context) {
	var all sync.WaitGroup
	defer all.Wait()
	all.Go(func() { d.move(ctx) })
	all.Go(func() { d.relieve(ctx) })
	all.Go(func() { d.resendToSpares(ctx) })
	all.Go(func() { d.surveyMembers(ctx) })
	for {
		changes := []<-chan struct{}{d.Roster.Changed(), d.Home.Changed(), d.Catalog.Changed(), d.resync.Next()}
		if err := d.Catalog.Review(); err != nil {
			d.Log.Error().Err(err).Msg("reviewing the catalogue")
		} else {
			d.syncWorkers(ctx, &all)
			d.syncExtraWorkers(ctx, &all)
		}
		if !wake.Wait(ctx, min(d.Roster.View().Heartbeat(), time.Minute), changes...) {
			return
		}
	}
}

// syncWorkers ends the workers whose slots have changed hands, and starts new ones.
func (d *Disperser) syncWorkers(ctx context.Context, all *sync.WaitGroup) {
	view := d.Roster.View()
	holders := map[block.Shelf]model.HomeID{}
	if d.Home.Claim() != nil && !view.Replaced() {
		for _, g := range view.Own() {
			for slot, s := range g.Slots {
				holders[block.Shelf{Group: g.ID, Slot: uint8(slot)}] = s.Holder
			}
		}
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	for shelf, w := range d.workers {
		holder, exists := holders[shelf]
		if !exists || holder != w.holder {
			w.cancel()
		}
		delete(holders, shelf) // its successor starts when it has ended
	}
	for shelf, holder := range holders {
		ctx, cancel := context.WithCancel(ctx)
		w := d.newSlotWorker(shelf, holder, asHolder, cancel)
		d.workers[shelf] = w
		all.Go(func() {
			w.run(ctx)
			d.mu.Lock()
			delete(d.workers, shelf)
			d.mu.Unlock()
			d.resync.Fire()
		})
	}
}

// slotState returns what the worker of a slot knows, or the zero state if it has none.
func (d *Disperser) slotState(group block.GroupID, slot int) slotState {
	d.mu.Lock()
	defer d.mu.Unlock()
	if w := d.workers[block.Shelf{Group: group, Slot: uint8(slot)}]; w != nil {
		return w.snapshot()
	}
	return slotState{}
}

// Trouble is a holder of the current group that is not taking blocks, and for which no spare home is.
type Trouble struct {
	Home  model.HomeID
	Since time.Time
	Err   error
}

// Troubles reads memory only.
func (d *Disperser) Troubles() (troubles []Trouble) {
	g, _ := d.Roster.View().Current()
	covered := d.workingSpares(g.ID)
	for slot := range g.Slots {
		if state := d.slotState(g.ID, slot); state.failure != nil && !covered.Has(uint8(slot)) {
			troubles = append(troubles, Trouble{Home: state.holder, Since: state.failingSince, Err: state.failure})
		}
	}
	return troubles
}

// Absent returns a group's slots whose holders have taken no block for a while.
func (d *Disperser) Absent(g circle.Group) block.Slots {
	return d.failingFor(g, max(d.Roster.View().Heartbeat(), time.Second))
}

func (d *Disperser) failingFor(g circle.Group, patience time.Duration) (slots block.Slots) {
	for slot := range g.Slots {
		state := d.slotState(g.ID, slot)
		slots = slots.With(uint8(slot), state.failure != nil && time.Since(state.failingSince) > patience)
	}
	return slots
}

// Barred lists the holders that keep failing audits.
func (d *Disperser) Barred() (homes []model.HomeID) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, w := range d.workers {
		if state := w.snapshot(); state.loaded && state.record.Strikes >= maxStrikes {
			homes = append(homes, w.holder)
		}
	}
	slices.Sort(homes)
	return slices.Compact(homes)
}
