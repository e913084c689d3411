package wan

import (
	"context"
	"net/http"
	"net/netip"
	"slices"
	"time"

	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/quota"
	"github.com/porch-backup/porch/internal/wire"
)

const (
	dialBackAddrs  = 4
	maxIntroducers = 4                       // asked about one peer
	meetTimeout    = 3 * time.Second         // for the peer to answer a helper
	punchTime      = 1200 * time.Millisecond // before falling back to the relay
)

// introduction tells one node of a pair about the other. In a request for one,
// Key is the peer that is wanted and Addrs are the caller's.
type introduction struct {
	Key     identity.Key `cbor:"1,keyasint"`
	Addrs   []string     `cbor:"2,keyasint,omitempty"`
	Circuit circuitID    `cbor:"3,keyasint,omitempty"` // if the helper will relay
}

const (
	introduceCall wire.Call[introduction, introduction] = "/line/introduce" // caller to helper
	meetCall      wire.Call[introduction, hello]        = "/line/meet"      // helper to peer
)

// seekIntroduction asks helpers, a moment apart, to put this node in touch with
// the attempt's peer. It dials where they see the peer, and then through them.
func (n *Node) seekIntroduction(d *dial) error {
	helpers := n.anchorsOf(d)
	anchors := len(helpers)
	for _, h := range n.helpers() {
		l := n.pool.currentTo(h.Key)
		direct := l != nil && !l.relayed()
		if direct && h.Key != d.key && !slices.Contains(helpers, l) {
			helpers = append(helpers, l)
		}
	}
	// Right after a start there is no anchor yet.
	candidates := n.helpers()
	if len(helpers) == 0 && len(candidates) > 0 && candidates[0].Key != d.key {
		l, err := n.connect(candidates[0], false).wait(d.ctx)
		if err == nil && !l.relayed() {
			helpers = append(helpers, l)
		}
	}
	for i, helper := range helpers[:min(len(helpers), maxIntroducers)] {
		// A peer that returns connects to its coordinator first, so that one is always asked.
		isFirst := len(candidates) > 0 && helper.key == candidates[0].Key
		isCoordinator := i < anchors || isFirst
		if !isCoordinator && !n.absences.takeTurn(d.key, way{helper: helper.key}, helper.opened) {
			continue
		}
		refused := make(chan struct{})
		d.try("via "+helper.key.String(), func() error {
			defer close(refused)
			return n.meetVia(d, helper)
		})
		select {
		case <-refused:
		case <-time.After(punchTime + time.Second):
		case <-d.ready:
			return nil
		}
	}
	return nil
}

// anchorsOf returns links to the anchors of the attempt's peer, dialling them if
// need be. It does not wait long for one that is down.
func (n *Node) anchorsOf(d *dial) (links []*link) {
	if n.config.Anchors == nil {
		return nil
	}
	for _, anchor := range n.config.Anchors(d.key) {
		l := n.pool.currentTo(anchor.Key)
		if l == nil && len(links) == 0 {
			ctx, cancel := context.WithTimeout(d.ctx, punchTime)
			l, _ = n.connect(anchor, false).wait(ctx) // l is nil on any failure
			cancel()
		}
		if l != nil && !l.relayed() {
			links = append(links, l)
		}
	}
	return links
}

// meetVia asks one helper for an introduction. It punches a hole first, and falls
// back to the helper's relay.
func (n *Node) meetVia(d *dial, helper *link) error {
	ctx, cancel := context.WithTimeout(d.ctx, dialTimeout)
	defer cancel()
	peer, err := introduceCall.Do(ctx, helper, introduction{Key: d.key, Addrs: n.Addrs()})
	if err != nil {
		n.config.Log.Debug().Stringer("peer", d.key).Stringer("helper", helper.key).Err(err).Msg("no introduction")
		return nil // why the peer itself did not answer matters more
	}
	d.race(sanitizeAddrs(peer.Addrs, helper), 1)
	canRelay := peer.Circuit != 0 && n.circuits.addEnd(peer.Circuit, helper)
	if !canRelay {
		return nil
	}
	if !sleep(d.ctx, punchTime) {
		return nil
	}
	if l := n.pool.currentTo(d.key); l != nil && !l.health.suspect() {
		return nil
	}
	return d.handshake(peer.Circuit.addr(), true)
}

func (n *Node) serveIntroduce(r *http.Request, wanted introduction) (introduction, error) {
	from := callerOf(r).link
	if !n.config.Member(from.key) || !n.config.Member(wanted.Key) {
		return introduction{}, wire.Forbidden.Errorf("only members of the circle are introduced to each other")
	}
	to := n.pool.currentTo(wanted.Key)
	if to == nil || to.relayed() || from.relayed() || to == from {
		return introduction{}, wire.NotFound.Errorf("%s has no direct connection to both", n.key)
	}
	circuit := n.circuits.addRelay(from, to)
	ctx, cancel := context.WithTimeout(r.Context(), meetTimeout)
	defer cancel()
	addrs := slices.Insert(sanitizeAddrs(wanted.Addrs, from), 0, from.remote().String())
	answer, err := meetCall.Do(ctx, to, introduction{Key: from.key, Addrs: addrs, Circuit: circuit})
	if err != nil {
		return introduction{}, wire.Unavailable.Errorf("%s did not answer", wanted.Key)
	}
	return introduction{Key: to.key, Addrs: slices.Insert(sanitizeAddrs(answer.Addrs, to), 0, to.remote().String()), Circuit: circuit}, nil
}

// serveMeet opens this side's NAT for the caller, and dials it too: behind a
// symmetric NAT that is the only direct way.
func (n *Node) serveMeet(r *http.Request, caller introduction) (hello, error) {
	helper := callerOf(r).link
	if !n.known(helper.key) || helper.relayed() || caller.Key == n.key {
		return hello{}, wire.Forbidden.Errorf("only members of the circle may make introductions")
	}
	if caller.Circuit != 0 {
		n.circuits.addEnd(caller.Circuit, helper)
	}
	addrs := sanitizeAddrs(caller.Addrs, helper)
	for _, addr := range addrs {
		if to, err := netip.ParseAddrPort(addr); err == nil && !circuitPrefix.Contains(to.Addr()) {
			_ = n.socket.send([]byte{packetPunch}, nil, to) // some addresses are expected to fail
		}
	}
	n.dialBack(caller.Key, addrs, n.limits.dialBacks.Of(helper.key))
	return hello{Addrs: n.Addrs()}, nil
}

// dialBack dials addresses that a helper has passed on. They are not trusted, so
// it takes few of them and no host names, and counts against the helper's quota.
func (n *Node) dialBack(key identity.Key, addrs []string, share quota.Share) {
	if !share.Take(1) {
		return
	}
	addrs = slices.DeleteFunc(addrs, func(addr string) bool {
		_, err := netip.ParseAddrPort(addr)
		return err != nil
	})
	d := n.dialTo(key)
	defer d.release()
	context.AfterFunc(d.ctx, func() { share.Give(1) })
	d.try("dial back", func() error {
		// Usually the caller gets through first, which saves a handshake.
		if sleep(d.ctx, punchTime/4) {
			d.race(addrs[:min(len(addrs), dialBackAddrs)], 1)
		}
		return nil
	})
}
