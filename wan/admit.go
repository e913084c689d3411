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

// handshakeLimiters limits how often each network may start a handshake. Networks share the
// limiters by a secret hash, so that the table cannot grow.
type handshakeLimiters struct {
	seed       maphash.Seed
	unverified *rate.Limiter
	verified   [64]*rate.Limiter
}

func newHandshakeLimiters(pace rate.Limit) *handshakeLimiters {
	p := &handshakeLimiters{seed: maphash.MakeSeed(), unverified: rate.NewLimiter(pace, handshakeBurst)}
	for i := range p.verified {
		p.verified[i] = rate.NewLimiter(pace, handshakeBurst)
	}
	return p
}

func (p *handshakeLimiters) forNetwork(network netip.Prefix) *rate.Limiter {
	return p.verified[maphash.Comparable(p.seed, network)%uint64(len(p.verified))]
}

// mustVerifyAddress reports whether a caller must prove its address with a QUIC Retry, which
// it must while handshakes are many or frequent.
func (n *Node) mustVerifyAddress(net.Addr) bool {
	return n.limits.handshakes.Out() >= n.limits.handshakes.Each || !n.handshakeLimiters.unverified.Allow()
}

type handshakeKey struct{}

var errTooManyHandshakes = errors.New("too many handshakes")

// admitHandshake counts a handshake until it fails or its link is open.
func (n *Node) admitHandshake(ctx context.Context, client *quic.ClientInfo) (context.Context, error) {
	// An unverified address may be forged, so it counts against the zero network
	// and not against the quota of the address's real owner.
	var network netip.Prefix
	if client.AddrVerified {
		network = networkOf(addrPort(client.RemoteAddr))
		if !n.handshakeLimiters.forNetwork(network).Allow() {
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
		// In a goroutine, because quic-go drops new connections while 32 wait for Accept.
		n.tasks.start(func() {
			if done, ok := conn.Context().Value(handshakeKey{}).(func()); ok {
				defer done()
			}
			_, _ = n.openLink(conn, false) // the caller learns why from the close code
		})
	}
}

// evictFor closes whatever a new link puts over a limit, which may be that link.
func (n *Node) evictFor(l *link) {
	n.pool.trim.Lock()
	defer n.pool.trim.Unlock()
	samePeer := slices.DeleteFunc(n.pool.allTo(l.key), func(other *link) bool { return other == l })
	if len(samePeer) >= maxLinksPerPeer {
		slices.MinFunc(samePeer, byEvictionOrder).close(closeUnused)
	}
	if l.stranger.Load() {
		n.trimStrangers()
	}
	if n.pool.size() <= n.limits.links {
		return
	}
	others := n.pool.filter(func(other *link) bool { return other != l && !other.stranger.Load() })
	if len(others) < n.limits.links {
		return
	}
	leastNeeded := slices.MinFunc(others, byEvictionOrder)
	if !leastNeeded.inUse() {
		leastNeeded.close(closeUnused)
	} else if !l.stranger.Load() {
		l.close(closeCrowded)
	}
}

// inUse reports whether closing a link would interrupt a request or a relayed connection.
func (l *link) inUse() bool { return l.active.Load() > 0 || l.carried.Load() }

// byEvictionOrder orders links for eviction: idle ones first, and then the least recently used.
func byEvictionOrder(a, b *link) int {
	aNeeded := a.inUse()
	bNeeded := b.inUse()
	switch {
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
	strangers = slices.DeleteFunc(strangers, func(l *link) bool { return !n.stillStranger(l) })
	if len(strangers) <= n.limits.strangerLinks {
		return
	}
	perNetwork := map[netip.Prefix]int{}
	for _, l := range strangers {
		perNetwork[l.network]++
	}
	slices.MinFunc(strangers, func(a, b *link) int {
		if more := perNetwork[b.network] - perNetwork[a.network]; more != 0 {
			return more
		}
		return a.opened.Compare(b.opened)
	}).close(closeCrowded)
}

// stillStranger checks again whether a link's peer is unknown, since it may have joined.
func (n *Node) stillStranger(l *link) bool {
	if l.stranger.Load() && n.known(l.key) {
		l.stranger.Store(false)
	}
	return l.stranger.Load()
}
