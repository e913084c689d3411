// Package coordinator keeps a circle: who is a member, who is online, and who
// holds which slot of each group. It never sees an archive.
//
// The decisions are package model's. This package feeds it what heartbeats say,
// and signs and stores what comes out.
package coordinator

import (
	"cmp"
	"context"
	"errors"
	"math"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/wake"
	"github.com/porch-backup/porch/wan"
	"github.com/porch-backup/porch/wan/circle"
)

// SmallCircle is the size up to which every member is told of every other,
// unless the operator says otherwise. Any one of them can then restore the
// coordinator, so it is also the most that a gateway coordinates.
const SmallCircle = 64

// Config describes a coordinator.
type Config struct {
	Keys  Keys
	Store Store
	// Seed is merged into the store, which may have been lost. It is not checked.
	Seed []circle.Signed
	// Host is the key of the gateway that has the role, and zero for a
	// standalone coordinator. In a new circle it becomes the first member.
	Host identity.Key
	// Contact returns where this coordinator can be reached.
	Contact   func() wan.Contact
	Heartbeat time.Duration
	GoneAfter time.Duration
	// Target is the availability that automatic codes aim for.
	Target float64
	// MembersInvite lets any member make tickets.
	MembersInvite bool
	// SmallCircle, unless 0, replaces the constant.
	SmallCircle int
	// Depot is the depot's policy. DepotAvailability is the share of time in which
	// a full copy there is taken to be readable.
	Depot             circle.Keeps
	DepotAvailability float64
	// Peer, the way to another coordinator, is set if the store is shared. Fatal is
	// then called if this one cannot go on.
	Peer  func(wan.Contact) http.RoundTripper
	Fatal func(error)
	Log   zerolog.Logger
}

// Coordinator is a running coordinator. It is safe for concurrent use.
type Coordinator struct {
	cfg     Config
	self    identity.Key
	started time.Time
	// Each fires when: planning is due, the revision has risen, the fellows have news.
	replan, advanced, told wake.Signal

	heartbeats, commits, conflicts atomic.Int64

	// write orders the changes of records, and is held while the store works.
	// mu guards the memory only, so that heartbeats never wait for a disk.
	write sync.Mutex
	mu    sync.Mutex
	state
	applicants []*applicant
	fellows    map[identity.Key]*fellow
	seq        uint64 // of the last news for them
	storeFault error
	read       circle.Reads // by all gateways

	gate gate
}

// Open loads the circle from its store, or founds it. It follows a shared store
// until ctx ends.
func Open(ctx context.Context, cfg Config) (*Coordinator, error) {
	c := &Coordinator{cfg: cfg, self: cfg.Contact().Key, started: time.Now(), fellows: map[identity.Key]*fellow{}}
	c.init(cmp.Or(cfg.SmallCircle, SmallCircle))
	c.gate.underWay.All, c.gate.underWay.Each = math.MaxInt, maxUnderWay // the transport bounds the keys
	if err := c.reload(ctx); err != nil {
		return nil, err
	}
	if c.shared() {
		go c.follow(ctx)
	}
	if err := c.takeOver(ctx); err != nil {
		return nil, err
	}
	err := c.change(ctx, func(e *edit) error {
		var charter circle.Charter
		if c.charter.Charter != nil {
			charter = *c.charter.Charter
		} else if !cfg.Host.IsZero() {
			e.putMember(circle.Member{ID: 1, Gateway: cfg.Host})
			charter.Host = 1
		}
		e.putCharter(c.wantedCharter(charter, true))
		return nil
	})
	if err != nil {
		return nil, err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.layRingLocked(c.known())
	c.started = time.Now() // loading a fleet takes a while
	return c, nil
}

func (c *Coordinator) shared() bool { return c.cfg.Peer != nil }

// period is the time between two heartbeats.
func (c *Coordinator) period() time.Duration    { return c.terms.Load().Heartbeat }
func (c *Coordinator) goneAfter() time.Duration { return c.terms.Load().GoneAfter }

// wantedCharter brings a charter into line with the configuration. Of several
// coordinators the one that started last sets the terms, or they would take
// turns at it.
func (c *Coordinator) wantedCharter(charter circle.Charter, starting bool) circle.Charter {
	if starting || !c.shared() {
		charter.Heartbeat, charter.GoneAfter, charter.Depot = c.cfg.Heartbeat, c.cfg.GoneAfter, c.cfg.Depot
	}
	if charter.Deed == nil {
		charter.Deed = c.deedLocked(charter.Host)
	}
	if !c.cfg.Host.IsZero() {
		return charter
	}
	all := []wan.Contact{c.cfg.Contact()}
	for _, other := range charter.Coordinators {
		if c.shared() && other.Key != c.self {
			all = append(all, other)
		}
	}
	slices.SortFunc(all, func(a, b wan.Contact) int { return slices.Compare(a.Key[:], b.Key[:]) })
	charter.Host, charter.Coordinators = 0, all
	return charter
}

func (c *Coordinator) amendCharter(ctx context.Context) error {
	return c.change(ctx, func(e *edit) error {
		e.putCharter(c.wantedCharter(*c.charter.Charter, false))
		return nil
	})
}

// IsMember reports whether key is that of a gateway or a coordinator of the circle.
// The transport asks this as it accepts connections, so it never waits for planning.
func (c *Coordinator) IsMember(key identity.Key) bool {
	_, accepted := c.accepted.Load(key)
	return accepted || c.isFellow(key)
}

// Run watches the homes and keeps the groups until ctx ends.
func (c *Coordinator) Run(ctx context.Context) {
	var loops sync.WaitGroup
	defer loops.Wait()
	if c.cfg.Host.IsZero() {
		loops.Go(func() { c.probe(ctx) })
		loops.Go(func() { c.keepFellows(ctx) })
	}
	for {
		replan, began := c.replan.Next(), time.Now()
		if err := c.round(ctx); err != nil && ctx.Err() == nil {
			c.cfg.Log.Error().Err(err).Msg("keeping the groups")
		}
		// However often it is asked for, planning gets a tenth of the time at most.
		rest := 9 * time.Since(began)
		if !wake.Wait(ctx, min(rest, c.period())) || !wake.Wait(ctx, c.period()-rest, replan) {
			return
		}
	}
}

func (c *Coordinator) round(ctx context.Context) error {
	return errors.Join(c.amendCharter(ctx), c.watch(ctx), c.plan(ctx), c.tidy(ctx))
}
