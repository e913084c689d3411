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
	// maxSightings bounds the addresses that one search can be made to dial.
	maxSightings = 32
)

// browse yields the gateways that announce themselves, for a few seconds.
func browse(ctx context.Context) iter.Seq[sighting] {
	return func(yield func(sighting) bool) {
		var sockets sync.WaitGroup
		ctx, cancel := context.WithTimeout(ctx, browseRounds*browseRound)
		defer cancel()
		found := make(chan sighting, maxSightings)
		note := onceEach(found)
		all, _ := net.Interfaces() // without them nothing is found
		for _, iface := range all {
			if iface.Flags&net.FlagUp == 0 || iface.Flags&net.FlagMulticast == 0 {
				continue
			}
			joined, _ := joinMDNS(&iface) // another interface may do
			for _, s := range joined {
				sockets.Go(func() { s.search(ctx, note) })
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

// onceEach passes on new sightings, as many as the channel can hold in all.
func onceEach(to chan<- sighting) func(sighting) {
	var mu sync.Mutex
	seen := map[sighting]bool{}
	return func(s sighting) {
		mu.Lock()
		defer mu.Unlock()
		if !seen[s] && len(seen) < cap(to) {
			seen[s] = true
			to <- s
		}
	}
}

// search asks once a round until ctx ends, and then closes the socket.
func (s mdnsSocket) search(ctx context.Context, note func(sighting)) {
	context.AfterFunc(ctx, func() { _ = s.Close() })
	packet := make([]byte, maxDatagram)
	for range browseRounds {
		s.multicast(serviceQuestion())
		_ = s.SetReadDeadline(time.Now().Add(browseRound))
		for n, err := s.Read(packet); err == nil; n, err = s.Read(packet) {
			for _, seen := range sightings(packet[:n]) {
				note(seen)
			}
		}
	}
}
