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
	giveUpAfter = 11

	spareLooks  = 10  // a link that another has superseded stays open, unused
	unusedLooks = 180 // any link stays open, unused

	bulk = 16 << 10 // bytes between two looks

	firstUpgrade = 5 // after which a relayed pair tries again to go direct; doubles
	lastUpgrade  = 300
)

// health is what watch remembers of a link. Only silent is read elsewhere.
type health struct {
	silent  atomic.Int32
	packets uint64
	sent    uint64
	idle    int
	age     int
	upgrade int // the age at which to try for a direct link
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

func (n *Node) look(l *link) {
	h := &l.health
	h.age++
	busy := l.active.Load() > 0
	used := l.used.Swap(false) || busy
	if h.idle++; l.carried.Swap(false) || used {
		h.idle = 0
	}
	stats := l.conn.ConnectionStats()
	if stats.BytesSent-h.sent > bulk {
		l.probe() // for calm, which must work under a fixed rate too
	}
	h.sent = stats.BytesSent
	// Once in doubt, a link stays so until it is heard from, even if the
	// request that raised the doubt has given up.
	if stats.PacketsReceived != h.packets {
		h.packets = stats.PacketsReceived
		h.silent.Store(0)
	} else if used || h.silent.Load() > 0 {
		h.silent.Add(1)
	}
	silent := h.silent.Load()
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
