// Package disperse is the owner's side of holding: it sends the home's archives
// to their holders, follows what each holder has, audits them, and passes on
// deletions.
//
// One courier serves each slot of each group, and does everything that concerns
// that holder in sequence. So a slow holder delays nobody else, and no two
// reports of one holder can overtake each other.
package disperse

import (
	"context"
	"io"
	"net/http"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"github.com/porch-backup/porch/agent/roster"
	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/wake"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/lan"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/scheduler"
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
	Line    Line
	// Fetch brings back an archive that is to move to another group.
	Fetch func(context.Context, buffer.Archive, scheduler.Class) error
	// CheckInterval is the time between two audits of a holder.
	CheckInterval time.Duration
	Log           zerolog.Logger
}

// maxSending bounds the blocks in flight, each of which costs a stripe's memory.
const maxSending = 8

// Disperser is safe for concurrent use.
type Disperser struct {
	Config
	started time.Time
	coding  sync.Mutex // one pass of the coder at a time
	tokens  chan struct{}
	stirred wake.Signal // something that couriers wait for, other than the buffer

	mu       sync.Mutex
	couriers map[block.Shelf]*courier
	doubt    doubt
	checked  bool // doubt is that of this generation
	sending  map[block.ArchiveID]int
	depot    depotHearing
}

// New returns a disperser.
func New(cfg Config) (*Disperser, error) {
	d := &Disperser{
		Config: cfg, started: time.Now(), tokens: make(chan struct{}, maxSending),
		couriers: map[block.Shelf]*courier{}, sending: map[block.ArchiveID]int{},
	}
	return d, d.reviewDoubt()
}

// Route adds the calls that holders make to an owner.
func (d *Disperser) Route(mux *http.ServeMux) {
	roster.Handle(mux, d.Roster, peer.CallConsult, d.consulted)
	roster.Handle(mux, d.Roster, peer.CallNudge, func(_ context.Context, caller model.HomeID, shelf block.Shelf) (wire.None, error) {
		d.mu.Lock()
		defer d.mu.Unlock()
		if c := d.couriers[shelf]; c != nil && c.holder == caller {
			c.nudged = true
			c.poke.Fire()
		}
		return wire.None{}, nil
	})
}

// Run keeps a courier on every slot until ctx ends.
func (d *Disperser) Run(ctx context.Context) {
	var all sync.WaitGroup
	defer all.Wait()
	all.Go(func() { d.move(ctx) })
	all.Go(func() { d.relieve(ctx) })
	for {
		view, home, stirred := d.Roster.Changed(), d.Home.Changed(), d.stirred.Next()
		if err := d.reviewDoubt(); err != nil {
			d.Log.Error().Err(err).Msg("reviewing the catalogue")
		} else {
			d.staff(ctx, &all)
		}
		if !wake.Wait(ctx, time.Minute, view, home, stirred) {
			return
		}
	}
}

// staff ends the couriers whose slots have changed hands, and starts new ones.
func (d *Disperser) staff(ctx context.Context, all *sync.WaitGroup) {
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
	for shelf, c := range d.couriers {
		if holder, ok := holders[shelf]; !ok || holder != c.holder {
			c.cancel()
		}
		delete(holders, shelf) // its successor starts when it has ended
	}
	for shelf, holder := range holders {
		ctx, cancel := context.WithCancel(ctx)
		c := newCourier(d, shelf, holder, cancel)
		d.couriers[shelf] = c
		all.Go(func() {
			c.run(ctx)
			d.mu.Lock()
			delete(d.couriers, shelf)
			d.mu.Unlock()
			d.stirred.Fire()
		})
	}
}

// Stale returns the most slots of one group that have changed hands in view, while
// the catalogue still counts their former holders' blocks.
func (d *Disperser) Stale(view *roster.View) (most int) {
	placed := d.Buffer.Groups()
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, g := range view.Own() {
		stale := 0
		for slot, s := range g.Slots {
			c := d.couriers[block.Shelf{Group: g.ID, Slot: uint8(slot)}]
			if placed[g.ID] > 0 && (s.Reassigned || s.Holder == 0) && (c == nil || c.holder != s.Holder || !c.current) {
				stale++
			}
		}
		most = max(most, stale)
	}
	return most
}

// Trouble is a holder of the current group that is not taking blocks.
type Trouble struct {
	Home  model.HomeID
	Since time.Time
	Err   error
}

// Troubles reads memory only.
func (d *Disperser) Troubles() (troubles []Trouble) {
	g, _ := d.Roster.View().Current()
	d.mu.Lock()
	defer d.mu.Unlock()
	for slot := range g.Slots {
		if c := d.couriers[block.Shelf{Group: g.ID, Slot: uint8(slot)}]; c != nil && c.failure != nil {
			troubles = append(troubles, Trouble{c.holder, c.failingSince, c.failure})
		}
	}
	return troubles
}
