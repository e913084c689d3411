// Package wan connects gateways and coordinators to each other: HTTP/3 over
// mutually authenticated QUIC, from one UDP socket and through any NAT.
// docs/spec/transport.md specifies what travels on the wire.
//
// A request to another home goes through Node.Peer (peer.go). It takes the open
// link to that peer from the pool (pool.go), or waits for a dial (dial.go). The
// dial races the peer's addresses, then asks a helper for an introduction to punch
// through the NATs (introduce.go), and last uses the helper's relay (relay.go).
// Dials to a peer that stays away are made cheap (absent.go).
// A request from another home passes admission (admit.go), link.serve and
// routes.go on its way to Config.Handler.
//
// Listen starts three goroutines: accept takes new connections, watch checks every
// link once a second (watch.go), and keepAnchors keeps links to helpers open
// (anchor.go). Each link has one goroutine for its streams, one for its datagrams
// (probe.go), and one for each request. Close waits for all but the requests.
//
// Lock order: pool.trim, then pool.mu, then dial.mu. circuits.mu, addressBook.mu,
// absences.mu and tasks.mu are taken last: no other lock of this package is taken under them.
package wan

import (
	"context"
	"crypto/hkdf"
	"crypto/sha256"
	"crypto/tls"
	"fmt"
	"net/http"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/quic-go/quic-go"
	"github.com/quic-go/quic-go/http3"
	"github.com/rs/zerolog"

	"github.com/porch-backup/porch/internal/identity"
)

// Contact says who a peer is and where it was last known to be.
type Contact struct {
	Key   identity.Key `cbor:"1,keyasint"`
	Addrs []string     `cbor:"2,keyasint"` // "host:port", best first; a host may be a name
}

// Config describes a Node. Its functions are called from any goroutine, with
// no lock of the Node held, and must return promptly.
type Config struct {
	Signer identity.Signer
	Listen string // "host:port"; without a host, every IPv4 and IPv6 address
	Public string // optional "host" or "host:port" that Addrs lists first
	Log    zerolog.Logger

	// Handler serves every path outside /line/. Any key can reach it, so it
	// must authorise each request by Caller.
	Handler http.Handler
	// Member says who may ask for introductions and relays. A key that is
	// neither a member nor a helper is a stranger: it gets few connections,
	// for a short time, and request bodies of at most 64 KiB.
	Member func(identity.Key) bool
	// Helpers lists who may introduce and relay for this node, best first.
	// Everyone in a circle should list them in much the same order.
	Helpers func() []Contact
	// Anchors, if set, lists helpers to which a peer keeps a link although this
	// node may not: a fleet's gateways are spread over many coordinators.
	Anchors func(peer identity.Key) []Contact

	// Server raises the limits from a router's to a standalone coordinator's.
	Server bool
	// Forward, if set, decides whether a packet may be relayed to a peer now.
	Forward func(to identity.Key, size int) bool
	// Measured, if set, receives the answers to Probe.
	Measured func(Delay)
}

// Node is one end of the network of gateways and coordinators.
type Node struct {
	config            Config
	key               identity.Key
	limits            *limits
	handshakeLimiters *handshakeLimiters
	epoch             time.Time // probes count from here, on the monotonic clock

	socket    *socket
	transport *quic.Transport
	tls       *tls.Config
	quic      *quic.Config
	client    *http3.Transport
	server    *http3.Server

	ctx   context.Context // ends with Close
	stop  context.CancelFunc
	tasks tasks

	pool       pool
	circuits   circuits
	addresses  addressBook
	portChecks portChecks
	absences   absences
	resets     resetWaiters

	lost       atomic.Int64  // see Delay
	addrsMoved chan struct{} // asks for the links to helpers to be checked now
	closeOnce  sync.Once
}

// Listen opens the socket and starts to serve.
func Listen(config Config) (*Node, error) {
	if config.Member == nil {
		config.Member = func(identity.Key) bool { return false }
	}
	if config.Helpers == nil {
		config.Helpers = func() []Contact { return nil }
	}
	n := &Node{config: config, key: config.Signer.Key(), limits: routerLimits(), epoch: time.Now(), addrsMoved: make(chan struct{}, 1)}
	if config.Server {
		n.limits = serverLimits()
	}
	n.handshakeLimiters = newHandshakeLimiters(n.limits.handshakeRate)
	n.circuits.quota = &n.limits.circuits
	var err error
	if n.tls, err = config.Signer.TLS(identity.AnyKey); err != nil {
		return nil, err
	}
	n.tls.NextProtos = []string{protocol}
	// The key is the same after a crash, so peers drop their old connections
	// on the first packet instead of waiting for a time-out.
	seed := config.Signer.Seed()
	resetKey, err := hkdf.Key(sha256.New, seed[:], nil, "porch stateless reset 1", len(quic.StatelessResetKey{}))
	if err != nil {
		return nil, err
	}
	if n.socket, err = openSocket(config.Listen, n); err != nil {
		return nil, fmt.Errorf("cannot listen for other homes on UDP %s: %w", config.Listen, err)
	}
	n.ctx, n.stop = context.WithCancel(context.Background())
	n.quic = n.limits.quicConfig()
	n.client = &http3.Transport{DisableCompression: true, MaxResponseHeaderBytes: maxHeader}
	n.server = &http3.Server{Handler: n.routes(), MaxHeaderBytes: maxHeader, ReadHeaderTimeout: headerTime, ConnContext: withConn}
	n.transport = &quic.Transport{
		Conn:                n.socket,
		StatelessResetKey:   (*quic.StatelessResetKey)(resetKey),
		VerifySourceAddress: n.mustVerifyAddress,
		ConnContext:         n.admitHandshake,
	}
	n.addresses.init(n.socket.local, config.Public)
	listener, err := n.transport.Listen(n.tls, n.quic)
	if err != nil {
		n.stop()
		_ = n.socket.Close()
		return nil, err
	}
	n.socket.setBufferSize(n.limits.socketBuffer)
	n.tasks.start(func() { n.accept(listener) })
	n.tasks.start(n.watch)
	n.tasks.start(n.keepAnchors)
	return n, nil
}

// Close tells every peer that this node is going, and stops it. Handlers that
// are still running see their request's context end.
func (n *Node) Close() (err error) {
	n.closeOnce.Do(func() {
		var goodbyes sync.WaitGroup
		links := n.pool.close()
		n.stop()
		// Relayed links close first, since their last packet needs the link to the relay.
		for _, relayed := range []bool{true, false} {
			for _, l := range links {
				if l.relayed() == relayed {
					goodbyes.Go(func() { l.close(closeLeaving) })
				}
			}
			goodbyes.Wait()
		}
		_ = n.transport.Close() // can fail only if the transport opened the socket
		n.tasks.wait()
		err = n.socket.Close()
	})
	return err
}

// Peer returns the way to a peer. It is cheap: connections are shared, and made
// on demand. Only a request's path and query matter. A request whose body can
// be replayed is sent a second time if its connection proves to be stale.
func (n *Node) Peer(to Contact) http.RoundTripper {
	if to.Key == n.key {
		return inProcess{n}
	}
	return peer{n, to}
}

// LocalAddr returns the address that the socket is bound to.
func (n *Node) LocalAddr() netip.AddrPort { return n.socket.local }

// Traffic returns the bytes sent and received since Listen, as a line sees
// them: with retransmissions, relayed packets and all headers.
func (n *Node) Traffic() (sent, received int64) {
	return n.socket.sent.Load(), n.socket.received.Load()
}

// Mark sets the DSCP of every packet sent from now on.
func (n *Node) Mark(dscp uint8) { n.socket.mark(dscp) }

// known reports whether key is that of a member or a helper.
func (n *Node) known(key identity.Key) bool {
	return n.config.Member(key) || slices.ContainsFunc(n.config.Helpers(), func(c Contact) bool { return c.Key == key })
}

// tasks are the goroutines that Close waits for.
type tasks struct {
	mu      sync.Mutex
	closed  bool
	running sync.WaitGroup
}

// start runs f in a goroutine, unless the node is closed.
func (t *tasks) start(f func()) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if !t.closed {
		t.running.Go(f)
	}
	return !t.closed
}

func (t *tasks) wait() {
	t.mu.Lock()
	t.closed = true
	t.mu.Unlock()
	t.running.Wait()
}

// sleep reports whether d passed before ctx ended.
func sleep(ctx context.Context, d time.Duration) bool {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
		return true
	case <-ctx.Done():
		return false
	}
}
