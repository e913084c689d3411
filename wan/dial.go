package wan

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/quic-go/quic-go"

	"github.com/porch-backup/porch/internal/identity"
)

const (
	dialTimeout    = 4 * time.Second        // for one address
	connectTimeout = 10 * time.Second       // for all ways to a peer together
	stagger        = 100 * time.Millisecond // between a peer's addresses
	headStart      = 500 * time.Millisecond // for plain dialling, before an introduction is sought
	closeLag       = 20 * time.Millisecond  // between a stream's failure and its connection's
)

// dial is one attempt to connect to a peer, shared by all who wait for it.
type dial struct {
	node   *Node
	key    identity.Key
	ctx    context.Context // ends once there is a direct link
	cancel context.CancelFunc
	ready  chan struct{} // closed once there is any link, or every way has failed

	mu        sync.Mutex
	pending   int // ways still being tried
	tried     map[string]bool
	hasDirect bool // a direct handshake has completed
	link      *link
	err       error
}

func (n *Node) linkTo(ctx context.Context, to Contact) (*link, error) {
	if l := n.pool.currentTo(to.Key); l != nil {
		return l, nil
	}
	d := n.dialTo(to.Key)
	// Another attempt may have ended with a link just now.
	if l := n.pool.currentTo(to.Key); l != nil {
		d.release()
		return l, nil
	}
	d.tryContact(to, true)
	d.release()
	return d.wait(ctx)
}

// connect starts to dial a peer, or adds the contact's addresses to the
// attempt under way.
func (n *Node) connect(to Contact, useHelpers bool) *dial {
	d := n.dialTo(to.Key)
	defer d.release()
	d.tryContact(to, useHelpers)
	return d
}

// tryContact tries a contact's addresses and, if useHelpers is set, an introduction.
func (d *dial) tryContact(to Contact, useHelpers bool) {
	d.race(to.Addrs, 0)
	if useHelpers {
		d.try("introduction", func() error {
			if len(to.Addrs) > 0 && !sleep(d.ctx, headStart) {
				return nil
			}
			return d.node.seekIntroduction(d)
		})
	}
}

// dialTo returns the attempt for a peer, which stays open until release.
func (n *Node) dialTo(key identity.Key) *dial {
	p := &n.pool
	p.mu.Lock()
	defer p.mu.Unlock()
	if d := p.dials[key]; d != nil && d.hold() {
		return d
	}
	d := &dial{node: n, key: key, ready: make(chan struct{}), pending: 1, tried: map[string]bool{}}
	d.ctx, d.cancel = context.WithTimeout(n.ctx, connectTimeout)
	if p.dials == nil {
		p.dials = map[identity.Key]*dial{}
	}
	p.dials[key] = d
	return d
}

// hold keeps the attempt open until release. It fails if the attempt is over.
func (d *dial) hold() bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	ended := d.pending == 0 || d.ctx.Err() != nil
	linkClosed := d.link != nil && !d.link.alive()
	if ended || linkClosed {
		return false
	}
	d.pending++
	return true
}

func (d *dial) release() {
	d.mu.Lock()
	d.pending--
	over := d.pending == 0
	failed := d.link == nil && len(d.tried) > 0
	if over && d.link == nil {
		close(d.ready)
	}
	d.mu.Unlock()
	if !over {
		return
	}
	d.cancel()
	p := &d.node.pool
	if failed && p.currentTo(d.key) == nil {
		d.node.absences.noteFailure(d.key)
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.dials[d.key] == d {
		delete(p.dials, d.key)
	}
}

// try runs one way of connecting, unless this attempt has tried it already.
// The caller holds the attempt open.
func (d *dial) try(name string, way func() error) {
	d.mu.Lock()
	if d.tried[name] {
		d.mu.Unlock()
		return
	}
	d.tried[name] = true
	d.pending++
	d.mu.Unlock()
	started := d.node.tasks.start(func() {
		defer d.release()
		err := way()
		d.mu.Lock()
		defer d.mu.Unlock()
		if errorRank(err) > errorRank(d.err) {
			d.err = err
		}
	})
	if !started {
		d.release()
	}
}

var errNoAnswer = errors.New("no answer; it is off, or a firewall is in the way")

// errorRank ranks failures by how much they say about the peer, so that the most
// telling one is reported. An address that is unusable from here ranks lowest.
func errorRank(err error) int {
	switch {
	case err == nil:
		return 0
	case errors.Is(err, identity.ErrWrongKey), errors.Is(err, errOtherProtocol):
		return 3
	case errors.Is(err, errNoAnswer):
		return 2
	}
	return 1
}

// race dials addresses in parallel, a moment apart. Round 0 is the plain attempt.
// Round 1 follows an introduction, and tries an address again.
func (d *dial) race(addrs []string, round int) {
	for i, addr := range addrs[:min(len(addrs), 2*maxAddrs)] {
		d.try(addr+"#"+strconv.Itoa(round), func() error {
			if !sleep(d.ctx, time.Duration(i)*stagger) {
				return nil
			}
			found, err := d.node.resolve(d.ctx, addr)
			for _, to := range found {
				if !d.node.addresses.isOwnSocket(to) {
					d.try(to.String()+"@"+strconv.Itoa(round), func() error {
						if round == 0 {
							return d.handshakeIfThere(to)
						}
						return d.handshake(to, true)
					})
				}
			}
			return err
		})
	}
}

// resolve returns the addresses behind "host:port" that the socket can send to.
func (n *Node) resolve(ctx context.Context, addr string) (found []netip.AddrPort, err error) {
	host, portText, err := net.SplitHostPort(addr)
	port, portErr := strconv.ParseUint(portText, 10, 16)
	if err != nil || portErr != nil || port == 0 {
		return nil, fmt.Errorf("%q is not an address of the form host:port", addr)
	}
	ctx, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	ips, err := net.DefaultResolver.LookupNetIP(ctx, "ip", host)
	if err != nil {
		return nil, fmt.Errorf("the name %q could not be looked up", host)
	}
	local := n.socket.local.Addr()
	for _, ip := range ips[:min(len(ips), maxAddrs)] {
		ip = ip.Unmap()
		sameFamily := local == netip.IPv6Unspecified() || local.Is4() == ip.Is4()
		routable := ip.IsGlobalUnicast() && !local.IsLoopback()
		unicast := ip.IsLoopback() || routable
		if sameFamily && unicast && !circuitPrefix.Contains(ip) {
			found = append(found, netip.AddrPortFrom(ip, uint16(port)))
		}
	}
	if len(found) == 0 {
		return nil, fmt.Errorf("%q cannot be reached from a socket on %s", addr, local)
	}
	return found, nil
}

func (d *dial) handshake(to netip.AddrPort, punched bool) error {
	n := d.node
	config := n.tls.Clone()
	config.VerifyConnection = func(state tls.ConnectionState) error {
		key, _ := identity.PeerKey(&state)
		return identity.Only(d.key)(key)
	}
	ctx, cancel := context.WithTimeout(d.ctx, dialTimeout)
	defer cancel()
	conn, err := n.transport.Dial(ctx, net.UDPAddrFromAddrPort(to), config, n.quic)
	if err != nil {
		if errors.Is(err, identity.ErrWrongKey) {
			n.absences.noteTaken(d.key, to)
			return otherNodeAt(to)
		}
		_, timedOut := errors.AsType[*quic.IdleTimeoutError](err)
		if timedOut || ctx.Err() != nil {
			return errNoAnswer
		}
		if unsent, ok := errors.AsType[*net.OpError](err); ok {
			return fmt.Errorf("%s: %w", to, unsent.Err)
		}
		return describeError(err)
	}
	if !d.keep(conn) {
		return conn.CloseWithError(closeUnused, closeReasons[closeUnused])
	}
	l, err := n.openLink(conn, true)
	if err != nil {
		return err
	}
	l.punched.Store(punched)
	n.pool.adopt(l)
	n.tasks.start(func() { _ = n.greet(l) }) // a link that cannot greet is closed by watch
	return nil
}

// otherNodeAt is the error for an address that answers with another key. In another home
// the peer's private address belongs to some other machine, so that says nothing about the peer.
func otherNodeAt(addr netip.AddrPort) error {
	if addr.Addr().IsPrivate() {
		return errNoAnswer
	}
	return fmt.Errorf("%s: %w", addr, identity.ErrWrongKey)
}

// keep reports whether to keep a new connection: the first direct one is kept, and
// so is a relayed one that comes before it.
func (d *dial) keep(conn *quic.Conn) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.hasDirect {
		return false
	}
	_, relayed := circuitAt(addrPort(conn.RemoteAddr()))
	d.hasDirect = !relayed
	return true
}

// onLink tells the attempt of a link to its peer, whichever end made it.
func (d *dial) onLink(l *link) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.link == nil && d.pending > 0 {
		close(d.ready)
	}
	d.link = l
	if !l.relayed() {
		d.cancel()
	}
}

func (d *dial) wait(ctx context.Context) (*link, error) {
	select {
	case <-d.ready:
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	if l := d.node.pool.currentTo(d.key); l != nil {
		return l, nil
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	switch {
	case d.node.ctx.Err() != nil:
		return nil, errClosed
	case d.link != nil:
		return d.link, nil // already closed; using it tells why
	case d.err != nil:
		return nil, fmt.Errorf("cannot reach %s: %w", d.key, d.err)
	}
	return nil, fmt.Errorf("cannot reach %s: %w", d.key, errNoAnswer)
}

const maxAddrLength = 260 // of a host name with its port

// sanitizeAddrs bounds a list of addresses that came from another node, and leaves out
// what could only lead back into this machine.
func sanitizeAddrs(addrs []string, from *link) (kept []string) {
	for _, addr := range addrs {
		var usable bool
		switch ap, err := netip.ParseAddrPort(addr); {
		case err != nil:
			usable = len(addr) <= maxAddrLength
		case ap.Addr().IsLoopback():
			usable = from.remote().Addr().IsLoopback()
		default:
			usable = ap.Addr().IsGlobalUnicast()
		}
		if usable && len(kept) < maxAddrs && !slices.Contains(kept, addr) {
			kept = append(kept, addr)
		}
	}
	return kept
}
