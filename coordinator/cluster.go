package coordinator

import (
	"context"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/wake"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan"
	"github.com/porch-backup/porch/wan/circle"
)

// cluster is this coordinator's view of those that share its store. Each hears a
// part of the heartbeats and passes on what is new in them (gossip.go). So each can
// plan for any group at any moment, and taking one over costs nothing.
//
// Who is master is only each coordinator's own opinion. Two that cannot hear
// each other may both plan a group; the store then lets one commit through, and
// the other plans again from its result.
type cluster struct {
	self     identity.Key
	state    *state
	presence *presenceTracker
	dial     func(wan.Contact) http.RoundTripper
	log      zerolog.Logger

	// published fires when seq rises.
	published wake.Signal

	// state.mu guards these.
	peers map[identity.Key]*peer
	seq   uint64 // of the last update for the peers
}

// peer is another coordinator.
type peer struct {
	heard time.Time
	// fit is set if it has its store and knows the homes.
	fit bool
	// caughtUp is set once it has passed on all that it had heard.
	caughtUp bool
	stop     context.CancelFunc
}

// timeout is how long a peer may go unheard. It is asked three times in that.
func (c *cluster) timeout() time.Duration { return max(c.state.period(), time.Second) }

func (c *cluster) aliveLocked(key identity.Key) bool {
	if key == c.self {
		return true
	}
	p := c.peers[key]
	return p != nil && time.Since(p.heard) < c.timeout()
}

func (c *cluster) fitLocked(key identity.Key) bool {
	if key != c.self {
		return c.aliveLocked(key) && c.peers[key].fit
	}
	justStarted := time.Since(c.state.started) < c.timeout()
	if justStarted && !c.caughtUpLocked() {
		return false
	}
	return c.state.storeFault == nil
}

// caughtUpLocked reports whether every peer has passed on all that it had heard.
func (c *cluster) caughtUpLocked() bool {
	for _, other := range c.state.charter.Charter.Coordinators {
		if other.Key == c.self {
			continue
		}
		if p := c.peers[other.Key]; p == nil || !p.caughtUp {
			return false
		}
	}
	return true
}

// mastersLocked returns the coordinators among which the groups are divided: the
// fit ones, or failing those the ones that are alive.
func (c *cluster) mastersLocked() []wan.Contact {
	for _, qualifies := range []func(identity.Key) bool{c.fitLocked, c.aliveLocked} {
		var masters []wan.Contact
		for _, other := range c.state.charter.Charter.Coordinators {
			if qualifies(other.Key) {
				masters = append(masters, other)
			}
		}
		if len(masters) > 0 {
			return masters
		}
	}
	return []wan.Contact{{Key: c.self}}
}

func masterOf(owner model.HomeID, masters []wan.Contact) identity.Key {
	if len(masters) == 1 {
		return masters[0].Key
	}
	return circle.Rank(owner, masters)[0].Key
}

// run listens to each coordinator in the charter until ctx ends, and fires replan
// when the groups are to be divided anew.
func (c *cluster) run(ctx context.Context) {
	var (
		listeners sync.WaitGroup
		masters   []wan.Contact
	)
	defer listeners.Wait()
	for wait := time.Duration(0); wake.Wait(ctx, wait); wait = min(c.timeout()/16, time.Second) {
		was := masters
		c.state.mu.Lock()
		c.followCharterLocked(ctx, &listeners)
		masters = c.mastersLocked()
		c.state.mu.Unlock()
		if !slices.EqualFunc(was, masters, func(a, b wan.Contact) bool { return a.Key == b.Key }) {
			c.log.Info().Int("coordinators", len(masters)).Msg("dividing the groups")
			c.state.replan.Fire()
		}
	}
}

// followCharterLocked starts and stops listeners, so that there is one for each peer.
func (c *cluster) followCharterLocked(ctx context.Context, listeners *sync.WaitGroup) {
	for key, p := range c.peers {
		if !c.state.isCoordinator(key) {
			p.stop()
			delete(c.peers, key)
		}
	}
	for _, other := range c.state.charter.Charter.Coordinators {
		if other.Key == c.self || c.peers[other.Key] != nil {
			continue
		}
		ctx, stop := context.WithCancel(ctx)
		// Until it has had time to answer, its groups are presumed its own.
		p := &peer{heard: time.Now(), fit: true, stop: stop}
		c.peers[other.Key] = p
		listeners.Go(func() { c.listenTo(ctx, other.Key, p) })
	}
}
