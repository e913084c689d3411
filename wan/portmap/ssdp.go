package portmap

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"time"
)

const (
	searchTime   = 1200 * time.Millisecond // SSDP gives devices whole seconds
	maxLocations = 4
)

var ssdpGroup = netip.MustParseAddrPort("239.255.255.250:1900")

// search returns where the router describes its devices of a kind. Anything on
// the network can answer, so nothing else is kept.
func search(ctx context.Context, h hop, kind string) (found []*url.URL) {
	conn, err := net.ListenUDP("udp4", net.UDPAddrFromAddrPort(netip.AddrPortFrom(h.local, 0)))
	if err != nil {
		return nil
	}
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(searchTime))
	stopInterrupt := context.AfterFunc(ctx, func() { _ = conn.Close() })
	defer stopInterrupt()
	// OpenWrt's firewall drops the answer to a multicast search, which comes from another
	// address than the one asked. It lets in the answer to a search sent to the router itself.
	for range 2 {
		for _, to := range []netip.AddrPort{netip.AddrPortFrom(h.router, ssdpGroup.Port()), ssdpGroup} {
			question := fmt.Appendf(nil, "M-SEARCH * HTTP/1.1\r\nHOST: %s\r\nMAN: \"ssdp:discover\"\r\nMX: 1\r\nST: %s\r\n\r\n", to, kind)
			_, _ = conn.WriteToUDPAddrPort(question, to) // a failure is like a lost packet
		}
	}
	packet := make([]byte, 2048)
	for n, err := conn.Read(packet); err == nil && len(found) < maxLocations; n, err = conn.Read(packet) {
		location := locationIn(string(packet[:n]), h.router)
		if location != nil && !slices.ContainsFunc(found, func(seen *url.URL) bool { return seen.String() == location.String() }) {
			found = append(found, location)
		}
	}
	return found
}

// locationIn returns the description that an answer names, if that is on the router.
func locationIn(answer string, router netip.Addr) *url.URL {
	for line := range strings.Lines(answer) {
		name, value, _ := strings.Cut(line, ":")
		if !strings.EqualFold(strings.TrimSpace(name), "location") {
			continue
		}
		location, err := url.Parse(strings.TrimSpace(value))
		if err == nil && location.Scheme == "http" && location.Hostname() == router.String() {
			return location
		}
	}
	return nil
}
