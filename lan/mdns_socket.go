package lan

import (
	"net"
	"net/netip"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
)

// mdnsFamily is mDNS over IPv4 or over IPv6.
type mdnsFamily struct {
	network string
	group   netip.AddrPort
}

var mdnsFamilies = [...]mdnsFamily{
	{"udp4", netip.AddrPortFrom(netip.MustParseAddr("224.0.0.251"), mdnsPort)},
	{"udp6", netip.AddrPortFrom(netip.MustParseAddr("ff02::fb"), mdnsPort)},
}

// sendOn makes a socket multicast on one interface. Other programs on this
// machine must hear it too, and RFC 6762 wants 255 hops.
func (f mdnsFamily) sendOn(conn *net.UDPConn, iface *net.Interface) error {
	const hops = 255
	if f.group.Addr().Is4() {
		c := ipv4.NewPacketConn(conn)
		_ = c.SetMulticastLoopback(true)
		_ = c.SetMulticastTTL(hops)
		_ = c.SetTTL(hops)
		return c.SetMulticastInterface(iface)
	}
	c := ipv6.NewPacketConn(conn)
	_ = c.SetMulticastLoopback(true)
	_ = c.SetMulticastHopLimit(hops)
	_ = c.SetHopLimit(hops)
	return c.SetMulticastInterface(iface)
}

// join returns a responder's socket: a member of the group on one interface.
func (f mdnsFamily) join(iface *net.Interface) (*net.UDPConn, error) {
	conn, err := f.listen(iface)
	if err != nil {
		return nil, err
	}
	if err := f.sendOn(conn, iface); err != nil {
		_ = conn.Close()
		return nil, err
	}
	return conn, nil
}
