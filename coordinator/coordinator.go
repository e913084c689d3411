package coordinator

import (
	"cmp"
	"context"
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
	// Mandates is set if that gateway is a successor. Keys.Term is then their term, and
	// Seed has all records in it.
	Mandates circle.Mandates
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

// hosted reports whether a gateway has the role, and not porch-coordinator.
func (cfg *Config) hosted() bool { return !cfg.Host.IsZero() }

// Coordinator is a running coordinator. It is safe for concurrent use.
type Coordinator struct {
	cfg  Config
	self identity.Key

	// write orders the changes of records, and is held while the store works.
	write sync.Mutex
	state

	presence    *presenceTracker
	cluster     *cluster
	invitations *invitations
	limiter     *callLimiter
	joins       joinQueue

	heartbeats, commits, conflicts atomic.Int64
}

func newCoordinator(cfg Config) *Coordinator {
	c := &Coordinator{cfg: cfg, self: cfg.Contact().Key}
	c.init(cmp.Or(cfg.SmallCircle, SmallCircle))
	c.presence = &presenceTracker{state: &c.state}
	c.cluster = &cluster{self: c.self, state: &c.state, presence: c.presence, dial: cfg.Peer, log: cfg.Log, peers: map[identity.Key]*peer{}}
	c.invitations = &invitations{state: &c.state, byKey: map[string]invitation{}}
	c.limiter = newCallLimiter(&c.state)
	return c
}

// Open loads the circle from its store, or founds it. It follows a shared store
// until ctx ends.
func Open(ctx context.Context, cfg Config) (*Coordinator, error) {
	c := newCoordinator(cfg)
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
		} else if cfg.hosted() {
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
	c.buildRingLocked(c.known())
	c.started = time.Now() // loading a fleet takes a while
	return c, nil
}

func (c *Coordinator) shared() bool { return c.cfg.Peer != nil }

// wantedCharter brings a charter into line with the configuration. Of several
// coordinators the one that started last sets the timing and the depot's policy, or
// they would overwrite each other for ever.
func (c *Coordinator) wantedCharter(charter circle.Charter, starting bool) circle.Charter {
	if starting || !c.shared() {
		charter.Heartbeat = c.cfg.Heartbeat
		charter.GoneAfter = c.cfg.GoneAfter
		charter.Depot = c.cfg.Depot
	}
	if charter.Deed == nil {
		charter.Deed = c.deedLocked(charter.Host)
	}
	if c.cfg.hosted() {
		return charter
	}
	all := []wan.Contact{c.cfg.Contact()}
	for _, other := range charter.Coordinators {
		if c.shared() && other.Key != c.self {
			all = append(all, other)
		}
	}
	slices.SortFunc(all, func(a, b wan.Contact) int { return slices.Compare(a.Key[:], b.Key[:]) })
	charter.Host = 0
	charter.Coordinators = all
	return charter
}

// IsMember reports whether key is that of a gateway or a coordinator of the circle.
// The transport asks this as it accepts connections, so it never waits for planning.
func (c *Coordinator) IsMember(key identity.Key) bool {
	_, accepted := c.accepted.Load(key)
	return accepted || c.isCoordinator(key)
}

// Run watches the homes and keeps the groups until ctx ends.
func (c *Coordinator) Run(ctx context.Context) {
	var loops sync.WaitGroup
	defer loops.Wait()
	if !c.cfg.hosted() {
		loops.Go(func() { c.probe(ctx) })
		loops.Go(func() { c.cluster.run(ctx) })
	}
	for {
		replan := c.replan.Next()
		began := time.Now()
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
