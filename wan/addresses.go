package wan

import (
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/publicip"
)

const (
	maxObservations = 8
	observationTTL  = 5 * time.Minute
)

func isPublic4(ip netip.Addr) bool { return ip.Is4() && publicip.Is(ip) }

// observation is where one peer last saw this node.
type observation struct {
	by   identity.Key
	addr netip.AddrPort
	at   time.Time
}

// addressBook is what a node knows of its own addresses.
type addressBook struct {
	mu           sync.Mutex
	local        netip.AddrPort
	public       string
	mapped       netip.AddrPort
	own          []netip.Addr  // of the interfaces
	observations []observation // oldest first
	addrs        []string
	changed      chan struct{}
}

// Addrs returns where others may reach this node, best first: the configured
// public name, a mapped port, where peers see it, and its own addresses.
func (n *Node) Addrs() []string {
	n.addresses.mu.Lock()
	defer n.addresses.mu.Unlock()
	return slices.Clone(n.addresses.addrs)
}

// AddrsChanged returns a channel that is closed when Addrs next changes. Call
// it before Addrs, so as to miss nothing.
func (n *Node) AddrsChanged() <-chan struct{} {
	n.addresses.mu.Lock()
	defer n.addresses.mu.Unlock()
	return n.addresses.changed
}

// SetPublic replaces Config.Public.
func (n *Node) SetPublic(name string) { n.addresses.update(func() { n.addresses.public = name }) }

// SetMapped tells the node of the outer end of a port mapping. Port 0 means that
// only the outer address of the router in front is known.
func (n *Node) SetMapped(outer netip.AddrPort) {
	n.addresses.update(func() { n.addresses.mapped = outer })
}

func (p *addressBook) init(local netip.AddrPort, public string) {
	p.local = local
	p.public = public
	p.changed = make(chan struct{})
	if !local.Addr().IsUnspecified() {
		p.own = []netip.Addr{local.Addr()}
	}
	p.refresh()
}

// refresh reads the interfaces' addresses again, and returns those that are gone.
func (p *addressBook) refresh() (lost []netip.Addr, changed bool) {
	own, ok := p.interfaceAddrs()
	p.update(func() {
		changed = ok && !slices.Equal(own, p.own)
		if changed {
			lost = slices.DeleteFunc(p.own, func(ip netip.Addr) bool { return slices.Contains(own, ip) })
			p.own = own
		}
		p.observations = slices.DeleteFunc(p.observations, func(s observation) bool {
			return time.Since(s.at) > observationTTL || slices.Contains(lost, s.addr.Addr())
		})
	})
	return lost, changed
}

func (p *addressBook) interfaceAddrs() (own []netip.Addr, ok bool) {
	if !p.local.Addr().IsUnspecified() {
		return nil, false
	}
	addrs, err := net.InterfaceAddrs()
	for _, addr := range addrs {
		if prefix, err := netip.ParsePrefix(addr.String()); err == nil && prefix.Addr().IsGlobalUnicast() {
			own = append(own, prefix.Addr())
		}
	}
	slices.SortFunc(own, netip.Addr.Compare)
	return own, err == nil
}

// isOwnSocket reports whether addr is this node's own socket, as a peer's private address may be.
func (p *addressBook) isOwnSocket(addr netip.AddrPort) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return addr.Port() == p.local.Port() && addr.Addr().IsPrivate() && slices.Contains(p.own, addr.Addr())
}

func (p *addressBook) observe(by identity.Key, addr netip.AddrPort) {
	if !publicip.Is(addr.Addr()) || addr.Port() == 0 {
		return
	}
	p.update(func() {
		s := observation{by, addr, time.Now()}
		i := slices.IndexFunc(p.observations, func(old observation) bool { return old.by == by })
		if i >= 0 && p.observations[i].addr == addr {
			p.observations[i] = s
			return
		}
		if i >= 0 {
			// The NAT has moved this node, so what the others saw is out of date too.
			was := p.observations[i].addr
			p.observations = slices.DeleteFunc(p.observations, func(old observation) bool { return old.addr == was })
		}
		p.observations = append(p.observations[max(0, len(p.observations)+1-maxObservations):], s)
	})
}

func (p *addressBook) update(change func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	change()
	if addrs := p.listLocked(); !slices.Equal(addrs, p.addrs) {
		p.addrs = addrs
		close(p.changed)
		p.changed = make(chan struct{})
	}
}

func (p *addressBook) listLocked() (addrs []string) {
	add := func(addr string) {
		if len(addrs) < maxAddrs && !slices.Contains(addrs, addr) {
			addrs = append(addrs, addr)
		}
	}
	port := p.local.Port()
	if p.mappedLocked() {
		port = p.mapped.Port()
	}
	if _, _, err := net.SplitHostPort(p.public); err == nil {
		add(p.public)
	} else if p.public != "" {
		add(net.JoinHostPort(strings.Trim(p.public, "[]"), strconv.Itoa(int(port))))
	}
	if p.mappedLocked() {
		add(p.mapped.String())
	}
	for _, v4 := range []bool{true, false} {
		if seen := p.observedLocked(v4); seen.IsValid() {
			add(seen.String())
		}
	}
	// Private addresses can help two nodes behind one NAT. Without a NAT they
	// are the LAN's, and nobody else's business.
	behindNAT := !slices.ContainsFunc(p.own, isPublic4)
	shared := p.sharedAddrLocked()
	for _, ip := range p.own {
		if publicip.Is(ip) && ip != shared {
			add(netip.AddrPortFrom(ip, p.local.Port()).String())
		}
	}
	for _, ip := range p.own {
		if behindNAT && !publicip.Is(ip) && !publicip.IsTunnelEnd(ip) {
			add(netip.AddrPortFrom(ip, p.local.Port()).String())
		}
	}
	if len(addrs) == 0 {
		add(net.JoinHostPort("127.0.0.1", strconv.Itoa(int(p.local.Port()))))
	}
	return addrs
}

// sharedAddrLocked returns the node's own public IPv4 address if peers see it there, but
// none at its own port. That is MAP-E or MAP-T: many customers have the one address, each
// with some of its ports, and this node's port is another customer's.
func (p *addressBook) sharedAddrLocked() netip.Addr {
	ip := p.observedLocked(true).Addr()
	own := netip.AddrPortFrom(ip, p.local.Port())
	seenAtOwnPort := slices.ContainsFunc(p.observations, func(s observation) bool { return s.addr == own })
	if seenAtOwnPort || !slices.Contains(p.own, ip) {
		return netip.Addr{}
	}
	return ip
}

func (p *addressBook) mappedLocked() bool {
	return publicip.Is(p.mapped.Addr()) && p.mapped.Port() != 0
}

// observedLocked returns the address of one family that most peers agree on. The
// oldest wins a tie, so that a symmetric NAT does not make it flap.
func (p *addressBook) observedLocked(v4 bool) (best netip.AddrPort) {
	votes := map[netip.AddrPort]int{}
	for _, s := range p.observations {
		if s.addr.Addr().Is4() == v4 {
			votes[s.addr]++
			if votes[s.addr] > votes[best] {
				best = s.addr
			}
		}
	}
	return best
}
