package wan

import (
	"context"
	"crypto/rand"
	"maps"
	"net/netip"
	"sync"
	"time"

	"github.com/porch-backup/porch/internal/identity"
)

// A handshake that nobody answers costs some 12 kB, and an introduction half a kB for each
// helper. A peer may be off for weeks, and is wanted several times a minute. So once a dial
// has failed, each way to the peer is backed off. In between, its addresses get only a packet
// that draws a stateless reset (RFC 9000, section 10.3) from any running node, and are
// dialled as soon as one answers.

const (
	maxDialBackoff = 30 * time.Minute
	maxAbsences    = 256
	maxAbsentWays  = 64 // remembered for one peer

	// quic-go answers only a packet that is longer than its own reset.
	resetSize        = 42
	resetRequestSize = resetSize + 1
	resetTimeout     = 2 * time.Second
)

// way is an address of a peer, or else a helper that could introduce it.
type way struct {
	addr   netip.AddrPort
	helper identity.Key
}

// absence is a peer to which the last dial failed.
type absence struct {
	since, lastFailure time.Time
	tried              map[way]time.Time
	// taken has the addresses at which another node answered.
	taken map[netip.AddrPort]bool
}

// absences has a usable zero value.
type absences struct {
	mu    sync.Mutex
	peers map[identity.Key]*absence
}

func (a *absences) noteFailure(key identity.Key) {
	a.mu.Lock()
	defer a.mu.Unlock()
	now := time.Now()
	if a.peers == nil {
		a.peers = map[identity.Key]*absence{}
	}
	if known := a.peers[key]; known != nil {
		known.lastFailure = now
		return
	}
	maps.DeleteFunc(a.peers, func(_ identity.Key, old *absence) bool { return now.Sub(old.lastFailure) > 2*maxDialBackoff })
	if len(a.peers) < maxAbsences {
		a.peers[key] = &absence{since: now, lastFailure: now, tried: map[way]time.Time{}, taken: map[netip.AddrPort]bool{}}
	}
}

func (a *absences) forget(key identity.Key) {
	a.mu.Lock()
	defer a.mu.Unlock()
	delete(a.peers, key)
}

func (a *absences) forgetAll() {
	a.mu.Lock()
	defer a.mu.Unlock()
	clear(a.peers)
}

// takeTurn reports whether a way should be tried in full now, and if so notes that it was.
// That is when it has rested for half of the absence, or has not been tried since it changed.
func (a *absences) takeTurn(key identity.Key, w way, changed time.Time) bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	absent := a.peers[key]
	if absent == nil {
		return true
	}
	last := absent.tried[w]
	resting := last.After(changed) && time.Since(last) < min(time.Since(absent.since)/2, maxDialBackoff)
	if resting {
		return false
	}
	if len(absent.tried) >= maxAbsentWays {
		clear(absent.tried)
		clear(absent.taken)
	}
	absent.tried[w] = time.Now()
	delete(absent.taken, w.addr)
	return true
}

func (a *absences) noteTaken(key identity.Key, addr netip.AddrPort) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if absent := a.peers[key]; absent != nil && len(absent.taken) < maxAbsentWays {
		absent.taken[addr] = true
	}
}

func (a *absences) isTaken(key identity.Key, addr netip.AddrPort) bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	absent := a.peers[key]
	return absent != nil && absent.taken[addr]
}

// handshakeIfThere dials an address, unless the peer is absent and nothing runs there.
func (d *dial) handshakeIfThere(to netip.AddrPort) error {
	n := d.node
	switch {
	case n.absences.takeTurn(d.key, way{addr: to}, time.Time{}):
	case n.absences.isTaken(d.key, to):
		return otherNodeAt(to)
	case !n.answersAt(d.ctx, to):
		return errNoAnswer
	}
	return d.handshake(to, false)
}

// resetWaiters has a channel for each address from which a stateless reset is awaited.
type resetWaiters struct{ waiting sync.Map }

func (w *resetWaiters) arrived(from netip.AddrPort) {
	if waiter, ok := w.waiting.LoadAndDelete(from); ok {
		if answered, ok := waiter.(chan struct{}); ok {
			close(answered)
		}
	}
}

// answersAt reports whether some node runs at an address.
func (n *Node) answersAt(ctx context.Context, to netip.AddrPort) bool {
	waiter, _ := n.resets.waiting.LoadOrStore(to, make(chan struct{}))
	defer n.resets.waiting.CompareAndDelete(to, waiter)
	answered, _ := waiter.(chan struct{})
	packet := make([]byte, resetRequestSize)
	_, _ = rand.Read(packet)          // never fails
	packet[0] = packet[0]&0x3f | 0x40 // a short header, of a connection that nobody has
	if err := n.socket.send(packet, nil, to); err != nil {
		return false
	}
	ctx, cancel := context.WithTimeout(ctx, resetTimeout)
	defer cancel()
	select {
	case <-answered:
		return true
	case <-ctx.Done():
		return false
	}
}
