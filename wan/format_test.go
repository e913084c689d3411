package wan

import (
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"testing"

	"github.com/quic-go/quic-go"

	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/lab/pinned"
	"github.com/porch-backup/porch/internal/wire"
)

func TestTheTransportIsAsReleased(t *testing.T) {
	greeting := hello{Addrs: []string{"a:1"}, Seen: "b:2", Punched: true}
	meeting := introduction{Key: identity.Key{1}, Addrs: []string{"c:3"}, Circuit: 4}
	pinned.Call(t, helloCall, greeting, greeting)
	pinned.Call(t, introduceCall, meeting, meeting)
	pinned.Call(t, meetCall, meeting, greeting)
	pinned.Call(t, portCheckCall, portCheck{Token: [16]byte{5}, Port: 6}, wire.None{})
	pinned.Call(t, pingCall, wire.None{}, pong{Clock: 7})
	pinned.Bytes(t, "protocol", []byte(protocol))
	pinned.Bytes(t, "numbers", []byte{
		packetPunch, packetRelay, packetPortCheck, signalPoke, signalProbe, signalEcho,
		byte(closeUnused), byte(closeLeaving), byte(closeSilent), byte(closeMoved), byte(closeCrowded),
	})
}

func TestAnotherVersionOfTheTransportIsNamedInBothDirections(t *testing.T) {
	t.Parallel()
	released, signer := start(t), identity.NewSigner()
	later, err := signer.TLS(identity.AnyKey)
	if err != nil {
		t.Fatal(err)
	}
	later.NextProtos = []string{"porch/2"}
	listener, err := quic.ListenAddr("127.0.0.1:0", later, nil)
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	_, outward := released.Ping(t.Context(), Contact{signer.Key(), []string{listener.Addr().String()}})
	_, inward := quic.DialAddr(t.Context(), released.Addrs()[0], later, nil)
	if !errors.Is(outward, errOtherProtocol) || !errors.Is(describeError(inward), errOtherProtocol) {
		t.Errorf("dialling a later version gives %v, and being dialled by one %v", outward, inward)
	}
}

// linked returns a node's end of a link to a member.
func linked(t testing.TB, n *Node) *link {
	other := start(t)
	call(t, other, n.contact())
	return n.pool.currentTo(other.key)
}

// No datagram makes a node measure a delay that is negative or was not asked for.
func FuzzSignal(f *testing.F) {
	var measured []Delay
	l := linked(f, start(f, func(c *Config) { c.Measured = func(d Delay) { measured = append(measured, d) } }))
	for _, kind := range []byte{signalPoke, signalProbe, signalEcho} {
		f.Add(append([]byte{kind}, make([]byte, signalSize-1)...), true)
		f.Add(append([]byte{kind}, make([]byte, signalSize-1)...), false)
	}
	f.Fuzz(func(t *testing.T, message []byte, probed bool) {
		// A link of its own, since the real one has a goroutine that hears.
		twin := &link{node: l.node, conn: l.conn, key: l.key}
		for range 2 {
			if measured = nil; probed {
				twin.probes.Store(1)
			}
			twin.handleSignal(message)
			for _, d := range measured {
				if !probed || d.Up < 0 || d.Down < 0 || d.Answered.Before(d.Asked) {
					t.Errorf("%x measures %+v", message, d)
				}
			}
		}
	})
}

// A packet reaches QUIC as from a circuit only if that circuit's relay sent it.
func FuzzPacket(f *testing.F) {
	n := start(f)
	relay := linked(f, n)
	const circuit = 7
	f.Add(append(binary.BigEndian.AppendUint64([]byte{packetRelay}, circuit), 0x40, 1), true)
	f.Add(append(binary.BigEndian.AppendUint64([]byte{packetRelay}, circuit), 0x40, 1), false)
	f.Add([]byte{packetPortCheck, 1}, false)
	f.Add([]byte{0x40, 1}, false)
	f.Fuzz(func(t *testing.T, packet []byte, fromRelay bool) {
		n.circuits.addEnd(circuit, relay)
		source := relay.remote()
		if !fromRelay {
			source = netip.AddrPortFrom(source.Addr(), source.Port()+1)
		}
		inner, from := n.socket.demultiplex(packet, net.UDPAddrFromAddrPort(source))
		switch id, relayed := circuitAt(addrPort(from)); {
		case inner == nil:
		case relayed && (!fromRelay || id != circuit || len(inner) != len(packet)-relayHeader):
			t.Errorf("%x passes as circuit %d", packet, id)
		case !relayed && (addrPort(from) != source || len(inner) != len(packet)):
			t.Errorf("%x passes as from %s", packet, from)
		}
	})
}
