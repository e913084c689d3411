package coordinator

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/wake"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan"
	"github.com/porch-backup/porch/wan/circle"
)

// callGossip asks a peer what its own gateways have said since a cursor. It is a long poll.
const callGossip wire.Call[cursor, gossip] = circle.Prefix + "share"

type cursor struct {
	// Epoch tells a coordinator's runs apart.
	Epoch uint64 `cbor:"1,keyasint,omitempty"`
	Seq   uint64 `cbor:"2,keyasint,omitempty"`
}

// gossip is a page of updates. It also confirms every earlier update that it does not replace.
type gossip struct {
	Next  cursor       `cbor:"1,keyasint"`
	Homes []homeUpdate `cbor:"2,keyasint,omitempty"`
	More  bool         `cbor:"3,keyasint,omitempty"`
	Fit   bool         `cbor:"4,keyasint,omitempty"`
}

type homeUpdate struct {
	Home   model.HomeID  `cbor:"1,keyasint"`
	Report circle.Report `cbor:"2,keyasint"`
	Online bool          `cbor:"3,keyasint,omitempty"`
	// Age is the time since its last heartbeat, so that no clocks are compared.
	Age time.Duration `cbor:"4,keyasint"`
}

// peerSession is one run of a peer, from its start to its stop. The homes that it
// has reported count as heard whenever it is.
type peerSession struct{ heard time.Time }

// republishBeats is how often even a steady home is published again, in case the
// coordinators disagree on which of them has its gateway.
const republishBeats = 30

// publishLocked queues an update about a home for the peers.
func (c *cluster) publishLocked(h *home) {
	c.seq++
	h.seq = c.seq
	h.publishedAt = time.Now()
	c.published.Fire()
}

// serveGossip answers callGossip.
func (c *cluster) serveGossip(ctx context.Context, caller identity.Key, after cursor) (gossip, error) {
	// A caller with this coordinator's own key must be a copy of it.
	if !c.state.isCoordinator(caller) || caller == c.self {
		return gossip{}, wire.Forbidden.Errorf("only the circle's coordinators are told of all its homes")
	}
	epoch := uint64(c.state.started.UnixNano())
	published := c.published.Next()
	c.state.mu.Lock()
	upToDate := after == cursor{epoch, c.seq}
	c.state.mu.Unlock()
	if upToDate {
		wake.Wait(ctx, c.timeout()/3, published)
	} else if after.Epoch != epoch {
		after = cursor{Epoch: epoch}
	}

	c.state.mu.Lock()
	defer c.state.mu.Unlock()
	page := gossip{Next: cursor{epoch, c.seq}, Fit: c.fitLocked(c.self)}
	homes := c.publishedSinceLocked(after.Seq)
	size := 0
	for i, h := range homes {
		if size > wire.MaxMessage/2 || i == wire.MaxItems {
			page.Next.Seq = homes[i-1].seq
			page.More = true
			break
		}
		size += int(h.reportSize)
		page.Homes = append(page.Homes, homeUpdate{h.member().ID, *h.report, h.online, time.Since(h.heard)})
	}
	return page, nil
}

// publishedSinceLocked returns this coordinator's own homes with later updates, in their order.
func (c *cluster) publishedSinceLocked(seq uint64) (homes []*home) {
	if c.seq <= seq {
		return nil
	}
	for _, h := range c.state.homes {
		if h.seq > seq && h.via == nil {
			homes = append(homes, h)
		}
	}
	slices.SortFunc(homes, func(a, b *home) int { return cmp.Compare(a.seq, b.seq) })
	return homes
}

// listenTo takes in a peer's gossip until ctx ends.
func (c *cluster) listenTo(ctx context.Context, key identity.Key, p *peer) {
	var (
		after   cursor
		session *peerSession
	)
	for wait := time.Duration(0); wake.Wait(ctx, wait); {
		page, err := c.poll(ctx, key, after)
		wait = c.state.period() / 32
		if err != nil {
			continue
		}
		if page.More {
			wait = 0
		}
		if session == nil || page.Next.Epoch != after.Epoch {
			session = &peerSession{}
		}
		after = page.Next

		c.state.mu.Lock()
		p.heard = time.Now()
		p.fit = page.Fit
		p.caughtUp = p.caughtUp || !page.More
		session.heard = p.heard
		for _, update := range page.Homes {
			c.applyUpdateLocked(session, update)
		}
		c.state.mu.Unlock()
	}
}

func (c *cluster) poll(ctx context.Context, key identity.Key, after cursor) (gossip, error) {
	contact := wan.Contact{Key: key}
	for _, other := range c.state.terms.Load().Coordinators {
		if other.Key == key {
			contact = other
		}
	}
	ctx, cancel := context.WithTimeout(ctx, c.timeout())
	defer cancel()
	return callGossip.Do(ctx, c.dial(contact), after)
}

// applyUpdateLocked believes whichever coordinator has heard a home last.
func (c *cluster) applyUpdateLocked(session *peerSession, update homeUpdate) {
	h := c.state.home(update.Home)
	heard := time.Now().Add(-update.Age)
	if h.via == nil && h.online && heard.Before(h.heard) {
		c.publishLocked(h) // the peer does not know that the home has come here
	}
	stale := h.via != session && !heard.After(h.heard)
	shutOut := h.entry.Member != nil && h.shutOut()
	if stale || shutOut {
		return
	}
	if update.Online {
		c.presence.hearLocked(h, update.Report)
	} else {
		c.presence.hearOfflineLocked(h, update.Report)
	}
	h.via = session
	h.heard = heard
}
