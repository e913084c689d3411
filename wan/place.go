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
)

const (
	maxSightings  = 8
	sightingLasts = 5 * time.Minute
)

var carrierSpace = netip.MustParsePrefix("100.64.0.0/10")

// isPublic reports whether ip can be reached from the whole Internet.
func isPublic(ip netip.Addr) bool {
	return ip.IsGlobalUnicast() && !ip.IsPrivate() && !carrierSpace.Contains(ip)
}

func isPublic4(ip netip.Addr) bool { return ip.Is4() && isPublic(ip) }

// sighting is where one peer last saw this node.
type sighting struct {
	by   identity.Key
	addr netip.AddrPort
	at   time.Time
}

// place is what a node knows about where it is.
type place struct {
	mu        sync.Mutex
	local     netip.AddrPort
	public    string
	mapped    netip.AddrPort
	own       []netip.Addr // of the interfaces
	sightings []sighting   // oldest first
	addrs     []string
	changed   chan struct{}
}

// Addrs returns where others may reach this node, best first: the configured
// public name, a mapped port, where peers see it, and its own addresses.
func (n *Node) Addrs() []string {
	n.place.mu.Lock()
	defer n.place.mu.Unlock()
	return slices.Clone(n.place.addrs)
}

// AddrsChanged returns a channel that is closed when Addrs next changes. Call
// it before Addrs, so as to miss nothing.
func (n *Node) AddrsChanged() <-chan struct{} {
	n.place.mu.Lock()
	defer n.place.mu.Unlock()
	return n.place.changed
}

// SetPublic replaces Config.Public.
func (n *Node) SetPublic(name string) { n.place.update(func() { n.place.public = name }) }

// SetMapped tells the node of the outer end of a port mapping. Port 0 means that
// only the outer address of the router in front is known.
func (n *Node) SetMapped(outer netip.AddrPort) { n.place.update(func() { n.place.mapped = outer }) }

func (p *place) open(local netip.AddrPort, public string) {
	p.local, p.public, p.changed = local, public, make(chan struct{})
	if !local.Addr().IsUnspecified() {
		p.own = []netip.Addr{local.Addr()}
	}
	p.refresh()
}

// refresh reads the interfaces' addresses again, and returns those that are gone.
func (p *place) refresh() (lost []netip.Addr, changed bool) {
	own, ok := p.interfaceAddrs()
	p.update(func() {
		if changed = ok && !slices.Equal(own, p.own); changed {
			lost = slices.DeleteFunc(p.own, func(ip netip.Addr) bool { return slices.Contains(own, ip) })
			p.own = own
		}
		p.sightings = slices.DeleteFunc(p.sightings, func(s sighting) bool {
			return time.Since(s.at) > sightingLasts || slices.Contains(lost, s.addr.Addr())
		})
	})
	return lost, changed
}

func (p *place) interfaceAddrs() (own []netip.Addr, ok bool) {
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

// holds reports whether addr is this node's own socket, as a peer's private address may be.
func (p *place) holds(addr netip.AddrPort) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return addr.Port() == p.local.Port() && addr.Addr().IsPrivate() && slices.Contains(p.own, addr.Addr())
}

func (p *place) observe(by identity.Key, addr netip.AddrPort) {
	if !isPublic(addr.Addr()) || addr.Port() == 0 {
		return
	}
	p.update(func() {
		s := sighting{by, addr, time.Now()}
		i := slices.IndexFunc(p.sightings, func(old sighting) bool { return old.by == by })
		if i >= 0 && p.sightings[i].addr == addr {
			p.sightings[i] = s
			return
		}
		if i >= 0 {
			// The NAT has moved this node, so what the others saw is history too.
			was := p.sightings[i].addr
			p.sightings = slices.DeleteFunc(p.sightings, func(old sighting) bool { return old.addr == was })
		}
		p.sightings = append(p.sightings[max(0, len(p.sightings)+1-maxSightings):], s)
	})
}

func (p *place) update(change func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	change()
	if addrs := p.listLocked(); !slices.Equal(addrs, p.addrs) {
		p.addrs = addrs
		close(p.changed)
		p.changed = make(chan struct{})
	}
}

func (p *place) listLocked() (addrs []string) {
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
		if seen := p.seenLocked(v4); seen.IsValid() {
			add(seen.String())
		}
	}
	// Private addresses can help two nodes behind one NAT. Without a NAT they
	// are the LAN's, and nobody else's business.
	for _, public := range []bool{true, false} {
		for _, ip := range p.own {
			if isPublic(ip) == public && (public || !slices.ContainsFunc(p.own, isPublic4)) {
				add(netip.AddrPortFrom(ip, p.local.Port()).String())
			}
		}
	}
	if len(addrs) == 0 {
		add(net.JoinHostPort("127.0.0.1", strconv.Itoa(int(p.local.Port()))))
	}
	return addrs
}

func (p *place) mappedLocked() bool { return isPublic(p.mapped.Addr()) && p.mapped.Port() != 0 }

// seenLocked returns the address of one family that most peers agree on. The
// oldest wins a tie, so that a symmetric NAT does not make it flap.
func (p *place) seenLocked(v4 bool) (best netip.AddrPort) {
	votes := map[netip.AddrPort]int{}
	for _, s := range p.sightings {
		if s.addr.Addr().Is4() == v4 {
			if votes[s.addr]++; votes[s.addr] > votes[best] {
				best = s.addr
			}
		}
	}
	return best
}
