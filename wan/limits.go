package wan

import (
	"context"
	"errors"
	"io"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/quic-go/quic-go"

	"github.com/porch-backup/porch/internal/wire"
)

// protocol is the ALPN name. A change that older nodes cannot ignore gets a new one.
const protocol = "porch/1"

const (
	maxHeader = 16 << 10
	maxAddrs  = 8 // per contact

	strangerBody     = 64 << 10
	strangerStreams  = 8 // at once, per connection
	strangerLifetime = 2 * time.Minute
)

// limits bound the memory that others can make a node spend.
type limits struct {
	handshakes       int32
	strangers        int // connections
	strangerRequests int32
	circuits         int
	socketBuffer     int
}

var (
	routerLimits = limits{handshakes: 32, strangers: 16, strangerRequests: 32, circuits: 64, socketBuffer: 1 << 20}
	// More handshakes at once than a slow server finishes within dialTimeout would
	// all fail together, when a whole fleet reconnects.
	serverLimits = limits{handshakes: 512, strangers: 1024, strangerRequests: 2048, circuits: 16384, socketBuffer: 7 << 20}
)

func quicConfig() *quic.Config {
	return &quic.Config{
		HandshakeIdleTimeout: dialTimeout,
		// A link in use is watched far more closely; see watch.go. These two
		// only keep an idle one alive in NATs that forget after 30 s.
		MaxIdleTimeout:  65 * time.Second,
		KeepAlivePeriod: 20 * time.Second,
		// A stream's window bounds both its memory and what a broken transfer
		// must send again. The connection's is far larger, so that streams that
		// wait for the scheduler leave room for control calls.
		InitialStreamReceiveWindow:     64 << 10,
		MaxStreamReceiveWindow:         512 << 10,
		InitialConnectionReceiveWindow: 6 << 20,
		MaxConnectionReceiveWindow:     6 << 20,
		MaxIncomingStreams:             32,
		MaxIncomingUniStreams:          2,
		InitialPacketSize:              1200, // fits a 1280-byte tunnel, with a relay's header
		EnableDatagrams:                true,
	}
}

// crowded makes callers prove their address while many handshakes are under way.
func (n *Node) crowded(net.Addr) bool { return n.handshakes.Load() >= n.limits.handshakes/2 }

type handshakeKey struct{}

// admit counts a handshake until it fails or accept takes its connection.
func (n *Node) admit(ctx context.Context, _ *quic.ClientInfo) (context.Context, error) {
	if n.handshakes.Add(1) > n.limits.handshakes {
		n.handshakes.Add(-1)
		return nil, errors.New("too many handshakes")
	}
	done := sync.OnceFunc(func() { n.handshakes.Add(-1) })
	context.AfterFunc(ctx, done)
	return context.WithValue(ctx, handshakeKey{}, done), nil
}

func (n *Node) accept(listener *quic.Listener) {
	for {
		conn, err := listener.Accept(n.ctx)
		if err != nil {
			return
		}
		if done, ok := conn.Context().Value(handshakeKey{}).(func()); ok {
			done()
		}
		if l, err := n.openLink(conn, false); err == nil && !n.known(l.key) {
			n.noteStranger(l)
		}
	}
}

// noteStranger makes room for a stranger by dropping the oldest, so that a
// crowd of idle ones cannot keep out a home that wants to join.
func (n *Node) noteStranger(l *link) {
	l.stranger.Store(true)
	strangers := n.pool.filter(func(l *link) bool { return l.stranger.Load() })
	if len(strangers) <= n.limits.strangers {
		return
	}
	strangers = slices.DeleteFunc(strangers, func(l *link) bool { return !n.stillStranger(l) })
	if len(strangers) > n.limits.strangers {
		slices.MinFunc(strangers, func(a, b *link) int { return a.opened.Compare(b.opened) }).close(closeCrowded)
	}
}

func (n *Node) stillStranger(l *link) bool {
	if l.stranger.Load() && n.known(l.key) {
		l.stranger.Store(false)
	}
	return l.stranger.Load()
}

// cappedBody is a stranger's request body. Membership is asked again at the
// limit, since the handler may have learnt of the caller in the meantime.
type cappedBody struct {
	io.ReadCloser
	left  int
	known func() bool
	freed bool
}

func (b *cappedBody) Read(p []byte) (int, error) {
	if !b.freed && b.left <= 0 {
		if b.freed = b.known(); !b.freed {
			return 0, wire.TooLarge.Errorf("a gateway outside the circle may send only short requests")
		}
	}
	if b.freed {
		return b.ReadCloser.Read(p)
	}
	n, err := b.ReadCloser.Read(p[:min(len(p), b.left)])
	b.left -= n
	return n, err
}
