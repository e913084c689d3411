//go:build !linux

package lan

import "net"

// listen binds the wildcard address here, since only Linux can also send from a
// socket that has the group's.
func (f mdnsFamily) listen(iface *net.Interface) (*net.UDPConn, error) {
	return net.ListenMulticastUDP(f.network, iface, net.UDPAddrFromAddrPort(f.group))
}
