package wan

import (
	"net/netip"
	"slices"
	"sync/atomic"
	"time"
)

// Time-outs are counted in ticks of watch, one a second, and not by the clock: time in
// which this process did not run says nothing about the peer.
const (
	pokeAfter   = 1 // ticks of silence on a link in use
	redialAfter = 3
	giveUpAfter = 10
	// longPollGrace is the silence that is normal during a long poll, such as a heartbeat.
	// Only the caller checks on such a request: a coordinator has thousands of them.
	longPollGrace = 5

	supersededTicks = 10  // before an unused link is closed, if another has superseded it
	unusedTicks     = 180 // before any unused link is closed

	transferThreshold = 2 << 10 // bytes between two ticks, above which a transfer is under way

	firstUpgrade = 5 // after which a relayed pair tries again to go direct; doubles
	lastUpgrade  = 300
)

// health is what watch remembers of a link. Only overdue is read elsewhere.
type health struct {
	overdue        atomic.Int32
	silent         int32 // ticks without a packet while one was expected
	unechoed       int32 // ticks without the answer to a probe
	redialled      bool
	sent, received uint64
	quiet          int  // ticks since the last packet
	flowing        bool // a transfer was under way then
	idle           int  // ticks since the link was last used
	age            int  // ticks since it was opened
	upgrade        int  // the age at which to try for a direct link
}

func (h *health) suspect() bool { return h.overdue.Load() >= redialAfter }

// watch closes dead and unused links, and follows this machine's addresses.
func (n *Node) watch() {
	for tick := 0; sleep(n.ctx, time.Second); tick++ {
		for _, l := range n.pool.all() {
			n.checkLink(l)
		}
		n.circuits.expire()
		if tick%2 == 0 {
			lost, changed := n.addresses.refresh()
			if changed {
				n.handleAddrChange(lost)
			}
		}
	}
}

// updateHealth returns the ticks for which an answer has been overdue. Once in doubt,
// a link stays so until it is heard from, even if the request has given up.
func (l *link) updateHealth(asked bool) int32 {
	h := &l.health
	stats := l.conn.ConnectionStats()
	sent := stats.BytesSent - h.sent
	received := stats.BytesReceived - h.received
	h.sent = stats.BytesSent
	h.received = stats.BytesReceived

	h.quiet++
	transferStalled := l.active.Load() > 0 && h.flowing
	longPollSilent := l.outgoing.Load() > 0 && h.quiet > longPollGrace
	if received > 0 {
		h.quiet = 0
		h.silent = 0
		h.flowing = sent+received > transferThreshold
	} else if asked || h.silent > 0 || transferStalled || longPollSilent {
		h.silent++
	}
	// Hearing the peer does not prove that it hears this node. If the path's MTU
	// has shrunk, quic-go resends its large packets for ever, while small ones
	// pass. A probe travels with the data, and shares its fate.
	if l.echoed.Swap(false) {
		h.unechoed = 0
	}
	if sent > transferThreshold || h.unechoed > 0 {
		h.unechoed++
		l.probe()
	}
	// A full queue holds probes up too, so they are given twice the time.
	overdue := max(h.silent, h.unechoed/2)
	h.overdue.Store(overdue)
	return overdue
}

// checkLink pokes, redials or closes a link, as its health requires.
func (n *Node) checkLink(l *link) {
	h := &l.health
	h.age++
	used := l.used.Swap(false)
	carried := l.carried.Swap(false)
	busy := l.active.Load() > 0
	h.idle++
	if carried || used || busy {
		h.idle = 0
	}
	overdue := l.updateHealth(used)
	h.redialled = h.redialled && overdue >= redialAfter
	current := n.pool.currentTo(l.key)
	superseded := current != nil && current != l
	switch {
	case l.relayed() && !l.via.alive(), overdue >= redialAfter && superseded:
		l.close(closeMoved)
	case overdue >= giveUpAfter:
		l.close(closeSilent)
	case h.idle >= unusedTicks, h.idle >= supersededTicks && current != l:
		l.close(closeUnused)
	case l.stranger.Load() && time.Since(l.opened) > strangerLifetime && n.stillStranger(l):
		l.close(closeUnused)
	case overdue >= pokeAfter:
		l.poke()
		if overdue >= redialAfter && !h.redialled && busy && !n.stillStranger(l) {
			h.redialled = true
			n.connect(l.contact(), true) // one of the two may have a new address
		}
	case l.relayed() && l.dialled && !superseded && h.age >= max(h.upgrade, firstUpgrade):
		h.upgrade = min(2*h.age, h.age+lastUpgrade)
		n.connect(l.contact(), true)
	}
}

// handleAddrChange repairs the links after this machine's addresses have changed. In QUIC
// only the dialling end can move, so a link that came in to a lost address is
// replaced by one going out.
func (n *Node) handleAddrChange(lost []netip.Addr) {
	for _, l := range n.pool.all() {
		if l.relayed() || !slices.Contains(lost, addrPort(l.conn.LocalAddr()).Addr()) {
			l.used.Store(true) // has watch check that it still works
			l.poke()
			continue
		}
		l.close(closeMoved)
		if !n.stillStranger(l) {
			n.connect(l.contact(), true)
		}
	}
	n.absences.forgetAll()
	n.recheckAnchors()
}
