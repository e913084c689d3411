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

	// Bytes between two looks.
	trickle = 2 << 10
	bulk    = 16 << 10

	firstUpgrade = 5 // after which a relayed pair tries again to go direct; doubles
	lastUpgrade  = 300
)

// health is what watch remembers of a link. Only silent is read elsewhere.
type health struct {
	silent         atomic.Int32
	sent, received uint64
	quiet          int  // looks since the last packet
	flowing        bool // a transfer was under way then
	idle           int
	age            int
	upgrade        int // the age at which to try for a direct link
}

func (h *health) doubtful() bool { return h.silent.Load() >= redialAfter }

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

// listen counts the looks for which an answer has been overdue. Once in doubt,
// a link stays so until it is heard from, even if the request has given up.
func (l *link) listen(asked bool) (silent int32) {
	h, stats := &l.health, l.conn.ConnectionStats()
	sent, received := stats.BytesSent-h.sent, stats.BytesReceived-h.received
	h.sent, h.received = stats.BytesSent, stats.BytesReceived
	if sent > bulk {
		l.probe() // for calm, which must work under a fixed rate too
	}
	if received > 0 {
		h.quiet, h.flowing = 0, sent+received > trickle
		h.silent.Store(0)
		return 0
	}
	h.quiet++
	waiting := l.active.Load() > 0 && h.flowing || l.asking.Load() > 0 && h.quiet > holdGrace
	if asked || waiting || sent > trickle || h.silent.Load() > 0 {
		return h.silent.Add(1)
	}
	return 0
}

func (n *Node) look(l *link) {
	h := &l.health
	h.age++
	used, busy := l.used.Swap(false), l.active.Load() > 0
	if h.idle++; l.carried.Swap(false) || used || busy {
		h.idle = 0
	}
	silent := l.listen(used)
	current := n.pool.to(l.key)
	superseded := current != nil && current != l
	switch {
	case l.relayed() && !l.via.alive(), silent > redialAfter && superseded:
		l.close(closeMoved)
	case silent >= giveUpAfter:
		l.close(closeSilent)
	case h.idle >= unusedLooks, h.idle >= spareLooks && current != l:
		l.close(closeUnused)
	case l.stranger.Load() && time.Since(l.opened) > strangerLifetime && n.stillStranger(l):
		l.close(closeUnused)
	case silent >= pokeAfter:
		l.poke()
		if silent == redialAfter && busy && !n.stillStranger(l) {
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
