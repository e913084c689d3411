// Package localaddr finds the address to put into a URL that a person carries to another device.
package localaddr

import (
	"net"
	"net/netip"
)

// Reachable turns a wildcard into an address that another computer can use.
func Reachable(host string) string {
	if ip, err := netip.ParseAddr(host); err != nil || !ip.IsUnspecified() {
		return host
	}
	addrs, _ := net.InterfaceAddrs() // without them, loopback is all that is sure
	for _, addr := range addrs {
		if prefix, err := netip.ParsePrefix(addr.String()); err == nil && prefix.Addr().Is4() && prefix.Addr().IsPrivate() {
			return prefix.Addr().String()
		}
	}
	return "127.0.0.1"
}
