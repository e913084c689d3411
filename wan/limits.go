package wan

import (
	"net/netip"
	"time"

	"github.com/quic-go/quic-go"
	"golang.org/x/time/rate"

	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/quota"
	"github.com/porch-backup/porch/internal/wire"
)

// protocol is the ALPN name. A change that older nodes cannot ignore gets a new one.
const protocol = "porch/1"

const (
	maxHeader  = 4 << 10
	headerTime = 30 * time.Second
	maxAddrs   = 8 // per contact

	// A stream's window bounds its memory. Only a few may grow; see window.go.
	narrowWindow = 32 << 10
	wideWindow   = 512 << 10

	maxLinksPerPeer = 4 // to one key

	maxStrangerBody  = 64 << 10
	strangerLifetime = 2 * time.Minute
)

// How many requests a second one link gets. Further ones wait their turn.
const (
	memberRequestRate   = 200
	strangerRequestRate = 10
)

// limits bound what others can make a node spend. docs/reference/limits.md explains them.
// Members count by key. Anyone can make up keys, so strangers count by network.
type limits struct {
	// Handshakes from addresses that are not proven count for the zero network.
	handshakes    quota.Pool[netip.Prefix]
	handshakeRate rate.Limit // for each network

	links, strangerLinks int
	streams              int64 // on one link
	maxMessage           int   // bytes in a member's message

	requests    quota.Pool[identity.Key] // under way
	messages    quota.Pool[identity.Key] // bytes of memory
	wideStreams quota.Pool[identity.Key] // streams whose window may grow
	circuits    quota.Pool[identity.Key]
	dialBacks   quota.Pool[identity.Key]

	strangerRequests quota.Pool[netip.Prefix]
	strangerMessages quota.Pool[netip.Prefix]

	socketBuffer int
}

func routerLimits() *limits {
	type byKey = quota.Pool[identity.Key]
	type byNetwork = quota.Pool[netip.Prefix]
	return &limits{
		handshakes: byNetwork{All: 32, Each: 12}, handshakeRate: 10,
		links: 96, strangerLinks: 16, streams: 16, maxMessage: 256 << 10,
		requests: byKey{All: 192, Each: 24}, messages: byKey{All: 2 << 20, Each: 1 << 20}, wideStreams: byKey{All: 8, Each: 2},
		strangerRequests: byNetwork{All: 16, Each: 8}, strangerMessages: byNetwork{All: 512 << 10, Each: 256 << 10},
		circuits: byKey{All: 1024, Each: 128}, dialBacks: byKey{All: 8, Each: 4},
		socketBuffer: 1 << 20,
	}
}

// serverLimits hardly tell networks apart, since a provider's fleet may be behind
// one NAT. More handshakes at once than a slow server finishes within dialTimeout
// would all fail together, when a whole fleet reconnects.
func serverLimits() *limits {
	type byKey = quota.Pool[identity.Key]
	type byNetwork = quota.Pool[netip.Prefix]
	return &limits{
		handshakes: byNetwork{All: 512, Each: 256}, handshakeRate: rate.Inf,
		links: 1 << 17, strangerLinks: 1024, streams: 32, maxMessage: wire.MaxMessage,
		requests: byKey{All: 1 << 18, Each: 48}, messages: byKey{All: 256 << 20, Each: 16 << 20}, wideStreams: byKey{All: 512, Each: 8},
		strangerRequests: byNetwork{All: 2048, Each: 1024}, strangerMessages: byNetwork{All: 64 << 20, Each: 32 << 20},
		circuits: byKey{All: 16384, Each: 128}, dialBacks: byKey{All: 64, Each: 4},
		socketBuffer: 7 << 20,
	}
}

func (l *limits) quicConfig() *quic.Config {
	return &quic.Config{
		HandshakeIdleTimeout: dialTimeout,
		// A link in use is watched far more closely; see watch.go. These two
		// only keep an idle one alive in NATs that forget after 30 s.
		MaxIdleTimeout:  65 * time.Second,
		KeepAlivePeriod: 20 * time.Second,
		// The connection's window is far larger than a stream's, so that streams
		// that wait for the scheduler leave room for control calls.
		InitialStreamReceiveWindow:     narrowWindow,
		MaxStreamReceiveWindow:         wideWindow,
		InitialConnectionReceiveWindow: 6 << 20,
		MaxConnectionReceiveWindow:     6 << 20,
		MaxIncomingStreams:             l.streams,
		MaxIncomingUniStreams:          2,
		InitialPacketSize:              1200, // fits a 1280-byte tunnel, with a relay's header
		EnableDatagrams:                true,
	}
}

// networkOf returns what one subscriber has: an IPv4 address, or an IPv6 /56.
// All circuits are one network.
func networkOf(addr netip.AddrPort) netip.Prefix {
	network, _ := addr.Addr().Prefix(min(addr.Addr().BitLen(), 56)) // fails only for a length out of range
	return network
}
