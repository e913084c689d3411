package wan

import (
	"bytes"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/quic-go/quic-go"

	"github.com/porch-backup/porch/internal/identity"
)

// pool holds the open links. A peer may have several for a while, of which one
// carries new requests; the others finish theirs and close when unused.
type pool struct {
	trim sync.Mutex // held while links are closed to make room

	mu      sync.Mutex
	closed  bool
	links   map[*quic.Conn]*link
	byKey   map[identity.Key][]*link
	current map[identity.Key]*link
	dials   map[identity.Key]*dial
}

func (p *pool) add(l *link) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed {
		return false
	}
	if p.links == nil {
		p.links = map[*quic.Conn]*link{}
		p.byKey = map[identity.Key][]*link{}
		p.current = map[identity.Key]*link{}
	}
	p.links[l.conn] = l
	p.byKey[l.key] = append(p.byKey[l.key], l)
	return true
}

// adopt offers a link for new requests.
func (p *pool) adopt(l *link) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.links[l.conn] == nil {
		return
	}
	l.node.absences.forget(l.key)
	if old := p.current[l.key]; old == nil || l.supersedes(old) {
		p.current[l.key] = l
	}
	if d := p.dials[l.key]; d != nil {
		d.onLink(l)
	}
}

func (l *link) supersedes(old *link) bool {
	switch {
	case !old.alive() || old.health.suspect():
		return true
	case l.relayed() != old.relayed():
		return old.relayed()
	case l.dialled != old.dialled && l.opened.Sub(old.opened).Abs() < 3*time.Second:
		// Both ends dialled at once, and must settle on the same connection.
		return l.dialled == (bytes.Compare(l.node.key[:], l.key[:]) < 0)
	}
	return l.opened.After(old.opened)
}

func (p *pool) remove(l *link) {
	p.mu.Lock()
	defer p.mu.Unlock()
	delete(p.links, l.conn)
	p.byKey[l.key] = slices.DeleteFunc(p.byKey[l.key], func(other *link) bool { return other == l })
	if len(p.byKey[l.key]) == 0 {
		delete(p.byKey, l.key)
	}
	if p.current[l.key] == l {
		delete(p.current, l.key)
	}
}

// currentTo returns the link for new requests to a peer, or nil.
func (p *pool) currentTo(key identity.Key) *link {
	p.mu.Lock()
	defer p.mu.Unlock()
	if l := p.current[key]; l != nil && l.alive() {
		return l
	}
	return nil
}

func (p *pool) byConn(conn *quic.Conn) *link {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.links[conn]
}

// allTo returns all the open links to a peer.
func (p *pool) allTo(key identity.Key) []*link {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(p.byKey[key]), dead)
}

func (p *pool) size() int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return len(p.links)
}

func (p *pool) filter(keep func(*link) bool) (links []*link) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, l := range p.links {
		if l.alive() && keep(l) {
			links = append(links, l)
		}
	}
	return links
}

func (p *pool) all() []*link { return p.filter(func(*link) bool { return true }) }

// close refuses further links and returns the open ones.
func (p *pool) close() []*link {
	p.mu.Lock()
	p.closed = true
	p.mu.Unlock()
	return p.all()
}

// Path is how a connected peer is reached.
type Path struct {
	Peer  identity.Key
	Addr  netip.AddrPort // the peer's, or the relay's
	Relay identity.Key   // zero if the path is direct
	RTT   time.Duration
}

// Relayed reports whether the path leads through a third node.
func (p Path) Relayed() bool { return !p.Relay.IsZero() }

func (l *link) path() Path {
	p := Path{Peer: l.key, Addr: l.remote(), RTT: l.conn.ConnectionStats().SmoothedRTT}
	if l.relayed() {
		p.Addr = l.via.remote()
		p.Relay = l.via.key
	}
	return p
}

// Path returns the path to a peer, if it is connected.
func (n *Node) Path(to identity.Key) (Path, bool) {
	if l := n.pool.currentTo(to); l != nil {
		return l.path(), true
	}
	return Path{}, false
}

// Paths returns the path to every connected peer, in the order of their keys.
func (n *Node) Paths() (paths []Path) {
	for _, l := range n.pool.all() {
		if n.pool.currentTo(l.key) == l {
			paths = append(paths, l.path())
		}
	}
	slices.SortFunc(paths, func(a, b Path) int { return bytes.Compare(a.Peer[:], b.Peer[:]) })
	return paths
}
