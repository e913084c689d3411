package wan

import (
	"context"
	"errors"
	"hash/maphash"
	"net"
	"net/netip"
	"slices"
	"sync"

	"github.com/quic-go/quic-go"
	"golang.org/x/time/rate"
)

const handshakeBurst = 100

// paces limits how often each network may start a handshake. Networks share the
// limiters by a secret hash, so that the table cannot grow.
type paces struct {
	seed     maphash.Seed
	unproven *rate.Limiter
	proven   [64]*rate.Limiter
}

func newPaces(pace rate.Limit) *paces {
	p := &paces{seed: maphash.MakeSeed(), unproven: rate.NewLimiter(pace, handshakeBurst)}
	for i := range p.proven {
		p.proven[i] = rate.NewLimiter(pace, handshakeBurst)
	}
	return p
}

func (p *paces) of(network netip.Prefix) *rate.Limiter {
	return p.proven[maphash.Comparable(p.seed, network)%uint64(len(p.proven))]
}

// crowded makes a caller prove its address while handshakes are many or frequent.
func (n *Node) crowded(net.Addr) bool {
	return n.limits.handshakes.Out() >= n.limits.handshakes.Each || !n.paces.unproven.Allow()
}

type handshakeKey struct{}

var errTooManyHandshakes = errors.New("too many handshakes")

// admit counts a handshake until it fails or its link is open.
func (n *Node) admit(ctx context.Context, client *quic.ClientInfo) (context.Context, error) {
	// An address that may be forged must not spend its owner's share.
	var network netip.Prefix
	if client.AddrVerified {
		if network = networkOf(addrPort(client.RemoteAddr)); !n.paces.of(network).Allow() {
			return nil, errTooManyHandshakes
		}
	}
	if !n.limits.handshakes.Take(network, 1) {
		return nil, errTooManyHandshakes
	}
	done := sync.OnceFunc(func() { n.limits.handshakes.Give(network, 1) })
	context.AfterFunc(ctx, done)
	return context.WithValue(ctx, handshakeKey{}, done), nil
}

func (n *Node) accept(listener *quic.Listener) {
	for {
		conn, err := listener.Accept(n.ctx)
		if err != nil {
			return
		}
		// QUIC throws finished handshakes away while 32 wait for Accept.
		n.tasks.start(func() {
			if done, ok := conn.Context().Value(handshakeKey{}).(func()); ok {
				defer done()
			}
			_, _ = n.openLink(conn, false) // the caller learns why from the close code
		})
	}
}

// makeRoom closes whatever a new link puts over a limit, which may be that link.
func (n *Node) makeRoom(l *link) {
	n.pool.trim.Lock()
	defer n.pool.trim.Unlock()
	if others := slices.DeleteFunc(n.pool.with(l.key), func(other *link) bool { return other == l }); len(others) >= linksEach {
		slices.MinFunc(others, byNeed).close(closeUnused)
	}
	if l.stranger.Load() {
		n.trimStrangers()
	}
	if n.pool.size() <= n.limits.links {
		return
	}
	if others := n.pool.filter(func(other *link) bool { return other != l && !other.stranger.Load() }); len(others) >= n.limits.links {
		if spare := slices.MinFunc(others, byNeed); !spare.needed() {
			spare.close(closeUnused)
		} else if !l.stranger.Load() {
			l.close(closeCrowded)
		}
	}
}

// needed reports whether closing a link would break something off.
func (l *link) needed() bool { return l.active.Load() > 0 || l.carried.Load() }

// byNeed puts first the link that has been unused for longest.
func byNeed(a, b *link) int {
	switch aNeeded, bNeeded := a.needed(), b.needed(); {
	case aNeeded && !bNeeded:
		return 1
	case bNeeded && !aNeeded:
		return -1
	}
	return a.lastUse().Compare(b.lastUse())
}

// trimStrangers drops the oldest stranger of the network that has most, so that
// a crowd of them cannot keep out a home that wants to join.
func (n *Node) trimStrangers() {
	strangers := n.pool.filter(func(l *link) bool { return l.stranger.Load() })
	if len(strangers) <= n.limits.strangerLinks {
		return
	}
	if strangers = slices.DeleteFunc(strangers, func(l *link) bool { return !n.stillStranger(l) }); len(strangers) <= n.limits.strangerLinks {
		return
	}
	crowds := map[netip.Prefix]int{}
	for _, l := range strangers {
		crowds[l.network]++
	}
	slices.MinFunc(strangers, func(a, b *link) int {
		if more := crowds[b.network] - crowds[a.network]; more != 0 {
			return more
		}
		return a.opened.Compare(b.opened)
	}).close(closeCrowded)
}

func (n *Node) stillStranger(l *link) bool {
	if l.stranger.Load() && n.known(l.key) {
		l.stranger.Store(false)
	}
	return l.stranger.Load()
}
