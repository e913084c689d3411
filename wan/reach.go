package wan

import (
	"context"
	"crypto/rand"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/porch-backup/porch/internal/publicip"
	"github.com/porch-backup/porch/internal/wire"
)

// NAT says what stands between a node and the IPv4 Internet.
type NAT string

// The kinds of NAT, as far as a node can tell them apart.
const (
	NATUnknown   NAT = "unknown"   // no peer has said where it sees this node
	NATNone      NAT = "none"      // the node has a public address
	NATMapped    NAT = "mapped"    // the router in front forwards a port
	NATCone      NAT = "cone"      // one outer port for all peers, as far as was seen
	NATSymmetric NAT = "symmetric" // another outer port for each peer
	NATDouble    NAT = "double"    // the router in front is behind another
	NATCarrier   NAT = "carrier"   // the provider shares one address among customers
)

// NAT judges from the node's own addresses, its port mapping and where peers see it.
func (n *Node) NAT() NAT {
	p := &n.addresses
	p.mu.Lock()
	defer p.mu.Unlock()
	seen := p.observedLocked(true)
	mapped := p.mapped.Addr()
	seenAtMapping := !seen.IsValid() || seen.Addr() == mapped
	ownPublic := slices.ContainsFunc(p.own, isPublic4)
	switch {
	case p.sharedAddrLocked().IsValid():
		return NATCarrier
	case slices.Contains(p.own, seen.Addr()), ownPublic && !seen.IsValid():
		return NATNone
	case p.mappedLocked() && seenAtMapping:
		return NATMapped
	case publicip.IsCarriers(mapped), p.behindCarrierLocked():
		return NATCarrier
	case !seen.IsValid():
		return NATUnknown
	case mapped.IsValid() && mapped != seen.Addr():
		return NATDouble
	case slices.ContainsFunc(p.observations, func(s observation) bool { return s.addr.Addr() == seen.Addr() && s.addr != seen }):
		return NATSymmetric
	}
	return NATCone
}

// behindCarrierLocked looks only at the address that leads to the Internet,
// since VPNs number their interfaces from the carriers' range too.
func (p *addressBook) behindCarrierLocked() bool {
	if !slices.ContainsFunc(p.own, publicip.IsCarriers) {
		return false
	}
	if slices.ContainsFunc(p.own, publicip.IsTunnelEnd) && !slices.ContainsFunc(p.own, isPublic4) {
		return true // nothing else is numbered from that range
	}
	// Connecting a UDP socket picks a route and sends nothing.
	conn, err := net.Dial("udp4", "192.0.2.1:9")
	if err != nil {
		return false
	}
	defer conn.Close()
	return publicip.IsCarriers(addrPort(conn.LocalAddr()).Addr())
}

// portCheck asks a peer to send a token to the caller's address from a port that
// the caller has never spoken to. Only an open port lets that through.
type portCheck struct {
	Token [16]byte `cbor:"1,keyasint"`
	Port  uint16   `cbor:"2,keyasint"`
}

const portCheckCall wire.Call[portCheck, wire.None] = "/line/knock"

// portChecks are the tokens that a node is waiting for.
type portChecks struct{ waiting sync.Map }

func (k *portChecks) tokenArrived(token []byte) {
	if waiter, ok := k.waiting.LoadAndDelete(string(token)); ok {
		if arrived, ok := waiter.(chan struct{}); ok {
			close(arrived)
		}
	}
}

// Open reports whether strangers can dial this node, by having a connected
// member try. known is false if there was nobody to ask.
func (n *Node) Open(ctx context.Context) (open, known bool) {
	request := portCheck{Port: n.socket.local.Port()}
	_, _ = rand.Read(request.Token[:]) // never fails
	if best, err := netip.ParseAddrPort(n.Addrs()[0]); err == nil {
		request.Port = best.Port()
	} else if _, port, err := net.SplitHostPort(n.Addrs()[0]); err == nil {
		if number, err := net.LookupPort("udp", port); err == nil {
			request.Port = uint16(number)
		}
	}
	arrived := make(chan struct{})
	n.portChecks.waiting.Store(string(request.Token[:]), arrived)
	defer n.portChecks.waiting.Delete(string(request.Token[:]))

	// A neighbour on the same private network proves nothing about the Internet.
	links := n.pool.filter(func(l *link) bool {
		ip := l.remote().Addr()
		bothLoopback := ip.IsLoopback() && n.socket.local.Addr().IsLoopback()
		usable := publicip.Is(ip) || bothLoopback
		return usable && !l.relayed()
	})
	links = slices.DeleteFunc(links, func(l *link) bool { return !n.known(l.key) })
	for _, l := range links[:min(len(links), wantedAnchors)] {
		ctx, cancel := context.WithTimeout(ctx, meetTimeout)
		_, err := portCheckCall.Do(ctx, l, request)
		cancel()
		if err != nil {
			continue
		}
		select {
		case <-arrived:
			return true, true
		case <-time.After(headStart):
			known = true
		}
	}
	return false, known
}

func (n *Node) servePortCheck(r *http.Request, request portCheck) (wire.None, error) {
	from := callerOf(r)
	if !n.known(from.key) || !from.addr.IsValid() || request.Port == 0 {
		return wire.None{}, wire.Forbidden.Errorf("only a directly connected member may ask for a knock")
	}
	conn, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(netip.AddrPortFrom(from.addr.Addr(), request.Port)))
	if err != nil {
		return wire.None{}, wire.Unavailable.Errorf("the knock could not be sent")
	}
	defer conn.Close()
	for range 3 {
		_, _ = conn.Write(append([]byte{packetPortCheck}, request.Token[:]...)) // a closed port is an answer too
	}
	return wire.None{}, nil
}

// pong is the answer to a ping.
type pong struct {
	Clock int64 `cbor:"1,keyasint"` // Unix time
}

const pingCall wire.Call[wire.None, pong] = "/line/ping"

func servePing(*http.Request, wire.None) (pong, error) { return pong{time.Now().Unix()}, nil }

// Ping connects to a peer, and returns how far its clock is ahead of this one.
func (n *Node) Ping(ctx context.Context, to Contact) (ahead time.Duration, err error) {
	answer, err := pingCall.Do(ctx, n.Peer(to), wire.None{})
	return time.Unix(answer.Clock, 0).Sub(time.Now().Truncate(time.Second)), err
}
