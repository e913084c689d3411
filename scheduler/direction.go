package scheduler

import (
	"context"
	"io"
	"sync/atomic"
	"time"

	"github.com/porch-backup/porch/internal/identity"
)

const (
	// How much unused rate may be made up for. A fixed rate must hold on
	// average; Auto must not build a queue.
	fixedDepth = 30 * time.Millisecond
	autoDepth  = 5 * time.Millisecond

	activeFor = 2 * time.Second // after a peer's last bytes
)

// direction is the budget for sending, or for receiving. The scheduler's mutex
// guards the fields from limit on.
type direction struct {
	bucket  tokenBucket
	payload atomic.Int64
	exempt  atomic.Bool // peers on this machine need not wait

	limit        Limit
	auto         autoRate
	crossTraffic crossTraffic
	floor        float64
	limiting     bool                       // the rate was what held transfers back, in the last tick
	waiting      bool                       // a transfer waits for a grant
	peers        map[identity.Key]time.Time // when each last moved bytes

	count int64   // Porch's bytes on the wire, as of the last tick
	speed float64 // measured, smoothed over a few seconds
}

func (d *direction) rate() float64 {
	switch d.limit {
	case Auto:
		return d.auto.rate
	case Unlimited:
		return unlimited
	case Off:
		return 0
	}
	return float64(d.limit)
}

func (d *direction) apply() {
	depth := fixedDepth
	if d.limit == Auto {
		depth = max(autoDepth, time.Duration(packetPayload/2/d.auto.rate*float64(time.Second)))
	}
	d.exempt.Store(d.limit == Auto)
	d.bucket.set(d.rate(), depth)
}

// tick brings the direction up to date with Porch's own counter.
func (d *direction) tick(now time.Time, elapsed time.Duration, count int64) (passed int64) {
	passed = count - d.count
	d.count = count
	if elapsed > 0 {
		weight := min(elapsed.Seconds()/2, 1)
		d.speed += weight * (float64(passed)/elapsed.Seconds() - d.speed)
	}
	d.limiting, d.waiting = d.bucket.takeUsage()
	for peer, last := range d.peers {
		idle := now.Sub(last)
		mayBeQueued := d.waiting && idle <= 2*maxWait
		if idle > activeFor && !mayBeQueued {
			delete(d.peers, peer)
		}
	}
	return passed
}

func (d *direction) measuring() bool { return d.limit == Auto && len(d.peers) > 0 }

// pacedReader passes on no more than its direction's token bucket grants.
type pacedReader struct {
	ctx     context.Context
	s       *Scheduler
	d       *direction
	flow    Flow
	source  io.Reader
	granted chan int

	noted  time.Time
	nearby bool
}

func (r *pacedReader) pass(p []byte) (int, error) {
	n, err := r.source.Read(p)
	r.d.payload.Add(int64(n))
	return n, err
}

func (r *pacedReader) Read(p []byte) (int, error) {
	if r.ctx.Err() != nil {
		return 0, context.Cause(r.ctx)
	}
	if now := time.Now(); now.Sub(r.noted) > activeFor/4 {
		r.noted = now
		r.nearby = r.s.line.Nearby(r.flow.Peer)
		if !r.nearby {
			r.s.markActive(r.d, r.flow.Peer)
		}
	}
	exempt := r.nearby && r.d.exempt.Load()
	if len(p) == 0 || exempt {
		return r.pass(p)
	}
	granted, err := r.d.bucket.take(r.ctx, r.flow, len(p), r.granted)
	if err != nil {
		return 0, err
	}
	if r.s.closed.Load() {
		return 0, errClosed
	}
	n, err := r.pass(p[:granted])
	if n < granted {
		r.d.bucket.refund(granted - n)
	}
	return n, err
}
