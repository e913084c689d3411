// Package mdnsbrowse browses with github.com/grandcat/zeroconf. Importing it
// registers that as the program's dnssd.Browser.
package mdnsbrowse

import (
	"context"
	"net"
	"net/netip"
	"slices"
	"sync"

	"github.com/grandcat/zeroconf"

	"github.com/porch-backup/porch/internal/dnssd"
)

func init() { dnssd.Register(browse) }

// browse uses a resolver for each address family, because one for both fails
// where either is missing.
func browse(ctx context.Context, service string, interfaces []net.Interface, found func(dnssd.Instance)) {
	if len(interfaces) == 0 {
		return // the library would choose its own
	}
	var families sync.WaitGroup
	for _, family := range []zeroconf.IPType{zeroconf.IPv4, zeroconf.IPv6} {
		resolver, err := zeroconf.NewResolver(zeroconf.SelectIPTraffic(family), zeroconf.SelectIfaces(interfaces))
		if err != nil {
			continue
		}
		// A resolver serves one search. However that ends, the library closes the
		// channel, but it leaks its sockets unless the channel is read until then.
		entries := make(chan *zeroconf.ServiceEntry)
		_ = resolver.Browse(ctx, service, "local", entries)
		families.Go(func() {
			for entry := range entries {
				found(instanceOf(entry))
			}
		})
	}
	families.Wait()
}

func instanceOf(entry *zeroconf.ServiceEntry) dnssd.Instance {
	instance := dnssd.Instance{Text: entry.Text}
	for _, ip := range slices.Concat(entry.AddrIPv4, entry.AddrIPv6) {
		if addr, ok := netip.AddrFromSlice(ip); ok {
			instance.Addresses = append(instance.Addresses, netip.AddrPortFrom(addr.Unmap(), uint16(entry.Port)))
		}
	}
	return instance
}
