// Package publicip tells the addresses that the whole Internet can reach from the rest.
package publicip

import "net/netip"

var (
	// sharedSpace is what carriers number their customers from (RFC 6598).
	sharedSpace = netip.MustParsePrefix("100.64.0.0/10")
	// tunnelSpace has the ends of DS-Lite's tunnel and of 464XLAT's translator (RFC 7335).
	tunnelSpace = netip.MustParsePrefix("192.0.0.0/29")
)

// Is reports whether ip can be reached from the whole Internet.
func Is(ip netip.Addr) bool { return ip.IsGlobalUnicast() && !ip.IsPrivate() && !IsCarriers(ip) }

// IsCarriers reports whether ip lies behind a provider's NAT.
func IsCarriers(ip netip.Addr) bool { return sharedSpace.Contains(ip) || IsTunnelEnd(ip) }

// IsTunnelEnd reports whether ip is one that each of a provider's customers has.
func IsTunnelEnd(ip netip.Addr) bool { return tunnelSpace.Contains(ip) }
