package wan

import (
	"crypto/rand"
	"encoding/binary"
	"net"
	"net/netip"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/quota"
)

// A circuit carries the packets of a QUIC connection between two nodes through
// a third. The relay only passes them on: it holds no key to them, and spends
// no cryptography on them.
type circuitID uint64

const (
	relayHeader = 1 + 8
	maxPacket   = 1452 // the most that QUIC reads

	// No pair may take more than this from a relay, whatever else limits it.
	circuitRate  = 20e6 / 8
	circuitBurst = 128 << 10
	circuitIdle  = 70 // ticks of watch; longer than a connection outlives its last packet
)

// QUIC knows a circuit by an address in the IPv6 discard prefix.
var circuitPrefix = netip.MustParsePrefix("100::/64")

func (id circuitID) addr() netip.AddrPort {
	ip := circuitPrefix.Addr().As16()
	binary.BigEndian.PutUint64(ip[8:], uint64(id))
	return netip.AddrPortFrom(netip.AddrFrom16(ip), 1)
}

func circuitAt(addr netip.AddrPort) (circuitID, bool) {
	ip := addr.Addr().As16()
	return circuitID(binary.BigEndian.Uint64(ip[8:])), circuitPrefix.Contains(addr.Addr())
}

// circuit is one node's part in a circuit.
type circuit struct {
	a, b  *link         // on the relay, the two ends; on an end, a leads to the relay and b is nil
	limit *rate.Limiter // on the relay
	idle  int
}

type pair struct{ a, b *link }

type circuits struct {
	quota *quota.Pool[identity.Key] // a circuit counts against the peer on its link a

	mu     sync.Mutex
	byID   map[circuitID]*circuit
	byPair map[pair]circuitID
}

// addRelay returns the circuit that joins two links, or 0 if there is no room.
func (cs *circuits) addRelay(a, b *link) circuitID {
	cs.mu.Lock()
	defer cs.mu.Unlock()
	for _, p := range []pair{{a, b}, {b, a}} {
		if id, ok := cs.byPair[p]; ok {
			cs.byID[id].idle = 0
			return id
		}
	}
	var random [8]byte
	_, _ = rand.Read(random[:]) // never fails
	id := circuitID(binary.BigEndian.Uint64(random[:]))
	if id == 0 || cs.byID[id] != nil {
		return 0
	}
	if !cs.quota.Take(a.key, 1) {
		return 0
	}
	cs.putLocked(id, &circuit{a: a, b: b, limit: rate.NewLimiter(circuitRate, circuitBurst)})
	cs.byPair[pair{a, b}] = id
	return id
}

// addEnd makes this node an end of a circuit through relay, and reports whether it is one.
func (cs *circuits) addEnd(id circuitID, relay *link) bool {
	cs.mu.Lock()
	defer cs.mu.Unlock()
	if c := cs.byID[id]; c != nil {
		c.idle = 0
		return c.a.key == relay.key && c.b == nil
	}
	if !cs.quota.Take(relay.key, 1) {
		return false
	}
	cs.putLocked(id, &circuit{a: relay})
	return true
}

func (cs *circuits) putLocked(id circuitID, c *circuit) {
	if cs.byID == nil {
		cs.byID = map[circuitID]*circuit{}
		cs.byPair = map[pair]circuitID{}
	}
	cs.byID[id] = c
}

// use returns a circuit, or nil, and keeps it and the links beneath it open.
func (cs *circuits) use(id circuitID) *circuit {
	cs.mu.Lock()
	defer cs.mu.Unlock()
	c := cs.byID[id]
	if c != nil {
		c.idle = 0
		c.a.carried.Store(true)
		if c.b != nil {
			c.b.carried.Store(true)
		}
	}
	return c
}

func (cs *circuits) relayOf(id circuitID) *link {
	if c := cs.use(id); c != nil && c.b == nil {
		return c.a
	}
	return nil
}

func (cs *circuits) expire() {
	cs.mu.Lock()
	defer cs.mu.Unlock()
	for id, c := range cs.byID {
		c.idle++
		otherEndClosed := c.b != nil && dead(c.b)
		if c.idle > circuitIdle || dead(c.a) || otherEndClosed {
			delete(cs.byID, id)
			delete(cs.byPair, pair{c.a, c.b})
			cs.quota.Give(c.a.key, 1)
		}
	}
}

// handleRelayPacket handles a circuit's packet. On an end, it returns the QUIC packet inside.
func (n *Node) handleRelayPacket(packet []byte, from netip.AddrPort) ([]byte, net.Addr) {
	if len(packet) <= relayHeader {
		return nil, nil
	}
	id := circuitID(binary.BigEndian.Uint64(packet[1:]))
	c := n.circuits.use(id)
	if c == nil {
		return nil, nil
	}
	var to *link
	switch fromA := from == c.a.remote(); {
	case c.b == nil && fromA:
		return packet[relayHeader:], net.UDPAddrFromAddrPort(id.addr())
	case c.b == nil:
		return nil, nil
	case fromA:
		to = c.b
	case from == c.b.remote():
		to = c.a
	default:
		return nil, nil
	}
	// What exceeds a limit is dropped, and the ends' congestion control adapts.
	size := int(wireSize(len(packet), to.remote()))
	if !c.limit.AllowN(time.Now(), size) {
		return nil, nil
	}
	if n.config.Forward == nil || n.config.Forward(to.key, size) {
		_ = n.socket.send(packet, to.source, to.remote()) // a failure is like a lost packet
	}
	return nil, nil
}

func (n *Node) sendRelayed(id circuitID, packet []byte) {
	relay := n.circuits.relayOf(id)
	if relay == nil || relayHeader+len(packet) > maxPacket {
		return
	}
	var buffer [maxPacket]byte
	wrapped := append(buffer[:0], packetRelay)
	wrapped = binary.BigEndian.AppendUint64(wrapped, uint64(id))
	wrapped = append(wrapped, packet...)
	_ = n.socket.send(wrapped, relay.source, relay.remote()) // a failure is like a lost packet
}
