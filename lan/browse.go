package lan

import (
	"context"
	"iter"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/porch-backup/porch/internal/dnssd"
)

const (
	browseRounds = 3
	browseRound  = time.Second
	// maxDiscovered bounds the addresses that one search can be made to dial.
	maxDiscovered = 32
)

// browse yields the gateways that announce themselves, for a few seconds.
//
// The first round asks only from ephemeral ports, which gateways answer directly.
// That suffices on most computers, and unlike listening on port 5353 it raises no
// firewall prompt on Windows. The usual Linux firewalls drop such answers, so a
// caller that wants more gets rounds in which the program's dnssd.Browser joins in.
// In a program without one, those rounds also ask from port 5353.
func browse(ctx context.Context) iter.Seq[discovered] {
	return func(yield func(discovered) bool) {
		seen := map[discovered]bool{}
		for round := range browseRounds {
			for gateway := range searchRound(ctx, round > 0) {
				if seen[gateway] {
					continue
				}
				seen[gateway] = true
				if !yield(gateway) || len(seen) == maxDiscovered {
					return
				}
			}
		}
	}
}

// searchRound asks on every interface, and yields what it hears within a round.
// A slow caller loses nothing, since the searches never wait for it.
func searchRound(ctx context.Context, useBrowser bool) iter.Seq[discovered] {
	return func(yield func(discovered) bool) {
		if ctx.Err() != nil {
			return
		}
		ctx, cancel := context.WithTimeout(ctx, browseRound)
		defer cancel()
		found := make(chan discovered, maxDiscovered)
		report := deduplicate(found)
		interfaces := multicastInterfaces()
		var searches sync.WaitGroup
		for _, iface := range interfaces {
			for _, family := range mdnsFamilies {
				searches.Go(func() { askDirectly(ctx, family, &iface, report) })
				if useBrowser && !dnssd.HasBrowser() {
					searches.Go(func() { askInGroup(ctx, family, &iface, report) })
				}
			}
		}
		if useBrowser {
			searches.Go(func() {
				dnssd.Browse(ctx, serviceType, interfaces, func(instance dnssd.Instance) {
					for _, gateway := range gatewayAddresses(instance) {
						report(gateway)
					}
				})
			})
		}
		go func() {
			searches.Wait()
			close(found)
		}()
		for gateway := range found {
			if !yield(gateway) {
				return
			}
		}
	}
}

func multicastInterfaces() []net.Interface {
	const wanted = net.FlagUp | net.FlagMulticast
	all, _ := net.Interfaces() // without them nothing is found
	return slices.DeleteFunc(all, func(iface net.Interface) bool { return iface.Flags&wanted != wanted })
}

// deduplicate returns a function that sends each distinct discovery once. It stops at
// the channel's capacity, so it never blocks.
func deduplicate(to chan<- discovered) func(discovered) {
	var mu sync.Mutex
	seen := map[discovered]bool{}
	return func(s discovered) {
		mu.Lock()
		defer mu.Unlock()
		if !seen[s] && len(seen) < cap(to) {
			seen[s] = true
			to <- s
		}
	}
}

// askDirectly multicasts one question from an ephemeral port, and reports the
// answers until ctx ends. It gives up quietly on an interface that lacks the family.
func askDirectly(ctx context.Context, family mdnsFamily, iface *net.Interface, report func(discovered)) {
	conn, err := net.ListenUDP(family.network, nil)
	if err != nil {
		return
	}
	context.AfterFunc(ctx, func() { _ = conn.Close() })
	if family.sendOn(conn, iface) == nil {
		ask(conn, family, report)
	}
}

// askInGroup is askDirectly from port 5353, where the answers are multicast.
func askInGroup(ctx context.Context, family mdnsFamily, iface *net.Interface, report func(discovered)) {
	conn, err := family.join(iface)
	if err != nil {
		return
	}
	context.AfterFunc(ctx, func() { _ = conn.Close() })
	ask(conn, family, report)
}

// ask returns once conn is closed.
func ask(conn *net.UDPConn, family mdnsFamily, report func(discovered)) {
	if _, err := conn.WriteToUDPAddrPort(serviceQuestion(), family.group); err != nil {
		return
	}
	packet := make([]byte, maxDatagram)
	for {
		n, err := conn.Read(packet)
		if err != nil {
			return
		}
		for _, gateway := range parseAnnouncements(packet[:n]) {
			report(gateway)
		}
	}
}
