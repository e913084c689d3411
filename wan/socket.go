package wan

import (
	"errors"
	"net"
	"net/netip"
	"os"
	"sync"
	"sync/atomic"
	"syscall"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"

	"github.com/porch-backup/porch/internal/fault"
)

// The first byte of the packets that share the socket with QUIC, whose own
// never have both top bits clear.
const (
	packetPunch     = 0x00
	packetRelay     = 0x01
	packetPortCheck = 0x02
)

// What a packet costs on a line beyond its UDP payload: Ethernet, IP and UDP headers.
const (
	overhead4 = 14 + 20 + 8
	overhead6 = 14 + 40 + 8
)

// socket is the node's UDP socket as QUIC sees it. It counts what passes, takes
// out the packets that are not QUIC's, and makes a circuit through a relay look
// like one more remote address.
type socket struct {
	*net.UDPConn
	batch *ipv4.PacketConn
	local netip.AddrPort
	node  *Node

	sent, received atomic.Int64
}

// quic-go takes these choices only from the environment. Its ECN marks would
// overwrite the DSCP, and segmentation offload sends bursts and fails on some
// routers' PPPoE.
var tuneQUIC = sync.OnceFunc(func() {
	for _, name := range []string{"ECN", "GSO", "RECEIVE_BUFFER_WARNING"} {
		_ = os.Setenv("QUIC_GO_DISABLE_"+name, "true") // fails only for a malformed name
	}
})

func openSocket(listen string, node *Node) (*socket, error) {
	tuneQUIC()
	addr, err := net.ResolveUDPAddr("udp", listen)
	if err != nil {
		return nil, err
	}
	conn, err := net.ListenUDP("udp", addr)
	if err != nil {
		return nil, err
	}
	return &socket{UDPConn: conn, batch: ipv4.NewPacketConn(conn), local: addrPort(conn.LocalAddr()), node: node}, nil
}

func addrPort(addr net.Addr) netip.AddrPort {
	udp, ok := addr.(*net.UDPAddr)
	if !ok {
		return netip.AddrPort{}
	}
	ap := udp.AddrPort()
	return netip.AddrPortFrom(ap.Addr().Unmap(), ap.Port())
}

func wireSize(payload int, peer netip.AddrPort) int64 {
	if peer.Addr().Is4() {
		return int64(payload) + overhead4
	}
	return int64(payload) + overhead6
}

// mark is best effort: a socket has only one of the two options unless it is dual-stack.
func (s *socket) mark(dscp uint8) {
	_ = ipv4.NewConn(s.UDPConn).SetTOS(int(dscp) << 2)
	_ = ipv6.NewConn(s.UDPConn).SetTrafficClass(int(dscp) << 2)
}

// ReadBatch is how QUIC reads on Linux and macOS.
func (s *socket) ReadBatch(messages []ipv4.Message, flags int) (int, error) {
	for {
		count, err := s.batch.ReadBatch(messages, flags)
		if err != nil {
			return 0, err
		}
		kept := 0
		for i := range messages[:count] {
			m := &messages[i]
			packet, from := s.demultiplex(m.Buffers[0][:m.N], m.Addr)
			if packet == nil {
				continue
			}
			// QUIC pairs its buffers with the messages by position.
			to := &messages[kept]
			if kept != i || len(packet) != m.N {
				to.N = copy(to.Buffers[0], packet)
				to.NN = copy(to.OOB, m.OOB[:m.NN])
				to.Addr = from
			}
			kept++
		}
		if kept > 0 {
			return kept, nil
		}
	}
}

// ReadFrom is how QUIC reads elsewhere.
func (s *socket) ReadFrom(p []byte) (int, net.Addr, error) {
	for {
		n, from, err := s.UDPConn.ReadFrom(p)
		if err != nil {
			return 0, nil, err
		}
		if packet, from := s.demultiplex(p[:n], from); packet != nil {
			return copy(p, packet), from, nil
		}
	}
}

// demultiplex returns the part of a packet that is QUIC's, if any, and its source.
func (s *socket) demultiplex(packet []byte, source net.Addr) ([]byte, net.Addr) {
	from := addrPort(source)
	s.received.Add(wireSize(len(packet), from))
	switch {
	case len(packet) == 0 || circuitPrefix.Contains(from.Addr()): // only a forged packet comes from there
	case packet[0]&0xc0 != 0:
		if len(packet) <= resetSize {
			s.node.resets.arrived(from)
		}
		return packet, source
	case packet[0] == packetRelay:
		return s.node.handleRelayPacket(packet, from)
	case packet[0] == packetPortCheck:
		s.node.portChecks.tokenArrived(packet[1:])
	}
	return nil, nil
}

// WriteTo is how QUIC writes on Windows.
func (s *socket) WriteTo(p []byte, to net.Addr) (int, error) {
	return len(p), s.write(p, nil, addrPort(to))
}

// WriteMsgUDP is how QUIC writes elsewhere.
func (s *socket) WriteMsgUDP(p, oob []byte, to *net.UDPAddr) (n, oobn int, err error) {
	return len(p), len(oob), s.write(p, oob, addrPort(to))
}

func (s *socket) write(packet, oob []byte, to netip.AddrPort) error {
	if id, ok := circuitAt(to); ok {
		s.node.sendRelayed(id, packet)
		return nil
	}
	err := s.send(packet, oob, to)
	// QUIC would end a connection on any error. While the line redials there is
	// no route for a few seconds, which is only loss. A handshake may fail at once.
	if handshake := packet[0]&0x80 != 0; handshake || errors.Is(err, net.ErrClosed) {
		return err
	}
	return nil
}

// send writes one packet. oob may name the address to send it from.
func (s *socket) send(packet, oob []byte, to netip.AddrPort) error {
	if fault.Sent(s.UDPConn, packet, to) {
		return nil
	}
	_, _, err := s.WriteMsgUDPAddrPort(packet, oob, to)
	if err != nil && len(oob) > 0 && !errors.Is(err, syscall.EMSGSIZE) {
		_, _, err = s.WriteMsgUDPAddrPort(packet, nil, to) // that address may be gone
	}
	if err == nil {
		s.sent.Add(wireSize(len(packet), to))
	}
	return err
}

// sourceOption makes a packet leave from local, where the peer's NAT expects it.
func sourceOption(local netip.Addr) []byte {
	switch {
	case !local.IsValid() || local.IsUnspecified():
		return nil
	case local.Is4():
		return (&ipv4.ControlMessage{Src: local.AsSlice()}).Marshal()
	}
	return (&ipv6.ControlMessage{Src: local.AsSlice()}).Marshal()
}
