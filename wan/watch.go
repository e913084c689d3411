package wan

import (
	"net/netip"
	"slices"
	"sync/atomic"
	"time"
)

// Patience is counted in looks, one a second, and not by the clock: time in
// which this process did not run says nothing about the peer.
const (
	pokeAfter   = 1 // of silence on a link in use
	redialAfter = 3
	giveUpAfter = 10
	// A heartbeat is held open for a minute, so the caller checks on such a
	// request at leisure, and a coordinator with thousands of them not at all.
	holdGrace = 5

	spareLooks  = 10  // a link that another has superseded stays open, unused
	unusedLooks = 180 // any link stays open, unused

	trickle = 2 << 10 // bytes between two looks, above which a transfer is under way

	firstUpgrade = 5 // after which a relayed pair tries again to go direct; doubles
	lastUpgrade  = 300
)

// health is what watch remembers of a link. Only overdue is read elsewhere.
type health struct {
	overdue          atomic.Int32
	silent, unechoed int32 // looks without a packet, and without the answer to a probe
	redialled        bool
	sent, received   uint64
	quiet            int  // looks since the last packet
	flowing          bool // a transfer was under way then
	idle             int
	age              int
	upgrade          int // the age at which to try for a direct link
}

func (h *health) doubtful() bool { return h.overdue.Load() >= redialAfter }

// watch closes dead and unused links, and follows this machine's addresses.
func (n *Node) watch() {
	for look := 0; sleep(n.ctx, time.Second); look++ {
		for _, l := range n.pool.all() {
			n.look(l)
		}
		n.circuits.expire()
		if look%2 == 0 {
			if lost, changed := n.place.refresh(); changed {
				n.move(lost)
			}
		}
	}
}

// listen returns the looks for which an answer has been overdue. Once in doubt,
// a link stays so until it is heard from, even if the request has given up.
func (l *link) listen(asked bool) int32 {
	h, stats := &l.health, l.conn.ConnectionStats()
	sent, received := stats.BytesSent-h.sent, stats.BytesReceived-h.received
	h.sent, h.received = stats.BytesSent, stats.BytesReceived

	if h.quiet++; received > 0 {
		h.quiet, h.silent, h.flowing = 0, 0, sent+received > trickle
	} else if asked || h.silent > 0 || l.active.Load() > 0 && h.flowing || l.asking.Load() > 0 && h.quiet > holdGrace {
		h.silent++
	}
	// Hearing the peer does not prove that it hears this node. If the path's MTU
	// has shrunk, quic-go resends its large packets for ever, while small ones
	// pass. A probe travels with the data, and shares its fate.
	if l.echoed.Swap(false) {
		h.unechoed = 0
	}
	if sent > trickle || h.unechoed > 0 {
		h.unechoed++
		l.probe()
	}
	// A full queue holds probes up too, so they are given twice the time.
	overdue := max(h.silent, h.unechoed/2)
	h.overdue.Store(overdue)
	return overdue
}

func (n *Node) look(l *link) {
	h := &l.health
	h.age++
	used, busy := l.used.Swap(false), l.active.Load() > 0
	if h.idle++; l.carried.Swap(false) || used || busy {
		h.idle = 0
	}
	overdue := l.listen(used)
	h.redialled = h.redialled && overdue >= redialAfter
	current := n.pool.to(l.key)
	superseded := current != nil && current != l
	switch {
	case l.relayed() && !l.via.alive(), overdue >= redialAfter && superseded:
		l.close(closeMoved)
	case overdue >= giveUpAfter:
		l.close(closeSilent)
	case h.idle >= unusedLooks, h.idle >= spareLooks && current != l:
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

// move repairs the links after this machine's addresses have changed. In QUIC
// only the dialling end can move, so a link that came in to a lost address is
// replaced by one going out.
func (n *Node) move(lost []netip.Addr) {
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
	n.nudge()
}
