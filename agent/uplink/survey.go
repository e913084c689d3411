package uplink

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/wan"
)

// maxSurveyed bounds the peers that one survey calls.
const maxSurveyed = 16

// Survey is what trying the line just now has shown.
type Survey struct {
	Answered int
	Silent   []identity.Key
	// ClockAhead is how far the other clocks are ahead of this one, by their median.
	ClockAhead time.Duration
	// PortOpen says that a stranger could dial in, if PortTried.
	PortOpen, PortTried bool
}

// Survey calls peers, and has one of them try the port from outside.
func (u *Uplink) Survey(ctx context.Context, peers []wan.Contact) (s Survey) {
	peers = peers[:min(len(peers), maxSurveyed)]
	ahead := make([]time.Duration, len(peers))
	failures := make([]error, len(peers))
	var calls sync.WaitGroup
	for i, peer := range peers {
		calls.Go(func() {
			ctx, cancel := context.WithTimeout(ctx, 12*time.Second)
			defer cancel()
			ahead[i], failures[i] = u.node.Ping(ctx, peer)
		})
	}
	calls.Wait()
	var clocks []time.Duration
	for i, peer := range peers {
		if failures[i] != nil {
			s.Silent = append(s.Silent, peer.Key)
		} else {
			clocks = append(clocks, ahead[i])
		}
	}
	s.Answered = len(clocks)
	if s.Answered > 0 {
		// This clock has a vote too, so that one wrong peer of two is outvoted.
		if s.Answered%2 == 0 {
			clocks = append(clocks, 0)
		}
		slices.Sort(clocks)
		s.ClockAhead = clocks[len(clocks)/2]
	}
	s.PortOpen, s.PortTried = u.node.Open(ctx)
	return s
}
