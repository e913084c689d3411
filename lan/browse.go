package lan

import (
	"context"
	"iter"
	"net"
	"sync"
	"time"
)

const (
	browseRounds = 3
	browseRound  = time.Second
	// maxDiscovered bounds the addresses that one search can be made to dial.
	maxDiscovered = 32
)

// browse yields the gateways that announce themselves, for a few seconds.
func browse(ctx context.Context) iter.Seq[discovered] {
	return func(yield func(discovered) bool) {
		var sockets sync.WaitGroup
		ctx, cancel := context.WithTimeout(ctx, browseRounds*browseRound)
		defer cancel()
		found := make(chan discovered, maxDiscovered)
		report := deduplicate(found)
		all, _ := net.Interfaces() // without them nothing is found
		for _, iface := range all {
			if iface.Flags&net.FlagUp == 0 || iface.Flags&net.FlagMulticast == 0 {
				continue
			}
			joined, _ := joinMDNS(&iface) // the gateway may be on another interface
			for _, s := range joined {
				sockets.Go(func() { s.search(ctx, report) })
			}
		}
		go func() {
			sockets.Wait()
			close(found)
		}()
		for s := range found {
			if !yield(s) {
				return
			}
		}
	}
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

// search asks once a round until ctx ends, and then closes the socket.
func (s mdnsSocket) search(ctx context.Context, report func(discovered)) {
	context.AfterFunc(ctx, func() { _ = s.Close() })
	packet := make([]byte, maxDatagram)
	for range browseRounds {
		s.multicast(serviceQuestion())
		_ = s.SetReadDeadline(time.Now().Add(browseRound))
		for n, err := s.Read(packet); err == nil; n, err = s.Read(packet) {
			for _, seen := range parseAnnouncements(packet[:n]) {
				report(seen)
			}
		}
	}
}
