// Package route reads the way to the Internet from Linux's /proc. On other
// systems it finds nothing.
package route

import (
	"encoding/binary"
	"net/netip"
	"os"
	"strconv"
	"strings"
)

// Way is a default route.
type Way struct {
	Interface string
	Router    netip.Addr // zero on a point-to-point link, and for IPv6
}

func read(path string) string {
	data, _ := os.ReadFile(path) // what cannot be read is not known
	return string(data)
}

// Default returns the preferred default route: IPv4's, or else IPv6's.
func Default() (Way, bool) {
	if way, ok := default4(read("/proc/net/route")); ok {
		return way, true
	}
	return default6(read("/proc/net/ipv6_route"))
}

func default4(table string) (best Way, found bool) {
	var lowest uint64
	for line := range strings.Lines(table) {
		// Interface, destination, router, flags, two counts, metric, mask.
		f := strings.Fields(line)
		if len(f) < 8 || f[1] != "00000000" || f[7] != "00000000" || f[0] == "*" {
			continue
		}
		router, err := strconv.ParseUint(f[2], 16, 32)
		metric, _ := strconv.ParseUint(f[6], 10, 32)
		worse := found && metric >= lowest
		if err != nil || worse {
			continue
		}
		best = Way{Interface: f[0]}
		found = true
		lowest = metric
		if router != 0 {
			// The kernel prints the address's bytes as one number in the CPU's order.
			best.Router = netip.AddrFrom4([4]byte(binary.NativeEndian.AppendUint32(nil, uint32(router))))
		}
	}
	return best, found
}

func default6(table string) (Way, bool) {
	for line := range strings.Lines(table) {
		// Destination and its prefix length come first, the interface last.
		if f := strings.Fields(line); len(f) == 10 && f[1] == "00" && f[9] != "lo" {
			return Way{Interface: f[9]}, true
		}
	}
	return Way{}, false
}

// Forwarding reports whether this machine routes packets for others.
func Forwarding() bool {
	return strings.TrimSpace(read("/proc/sys/net/ipv4/ip_forward")) == "1"
}

// Counters returns the bytes that an interface has sent and received.
func Counters(name string) (sent, received int64, ok bool) {
	return counters(read("/proc/net/dev"), name)
}

func counters(table, name string) (sent, received int64, ok bool) {
	for line := range strings.Lines(table) {
		device, numbers, _ := strings.Cut(line, ":")
		if strings.TrimSpace(device) != name {
			continue
		}
		if f := strings.Fields(numbers); len(f) > 8 {
			received, errIn := strconv.ParseInt(f[0], 10, 64)
			sent, errOut := strconv.ParseInt(f[8], 10, 64)
			return sent, received, errIn == nil && errOut == nil
		}
	}
	return 0, 0, false
}
