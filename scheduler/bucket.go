package scheduler

import (
	"context"
	"math"
	"sync"
	"time"
)

const (
	// Grants are multiples of what fits the smallest QUIC packet, so that none
	// leaves a nearly empty packet behind.
	packetPayload = 1150
	grantTime     = 4 * time.Millisecond
	maxGrant      = 56 * packetPayload
	// What a byte of payload costs on the wire, at best.
	wireCost = 1.05
	// Traffic that does not wait, such as acknowledgements, can run up this much debt.
	maxDebt = 500 * time.Millisecond
)

var unlimited = math.Inf(1)

// tokenBucket grants the bytes of one direction.
type tokenBucket struct {
	// wire, if set, counts the bytes that really passed. Whatever grants do not
	// explain (headers, retransmissions, control calls) is charged as well.
	wire func() int64

	mu      sync.Mutex
	rate    float64       // bytes per second; 0 holds everything
	depth   time.Duration // of unused rate that may be made up for
	tokens  float64
	prepaid float64 // granted, and not yet seen on the wire
	counted int64
	filled  time.Time
	queue   queue
	timer   *time.Timer

	// Since the last call of takeUsage: the tokens added, and those that overflowed unused.
	earned, overflowed float64
}

func (g *tokenBucket) set(rate float64, depth time.Duration) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if rate == g.rate && depth == g.depth {
		return
	}
	g.fillLocked(time.Now())
	g.rate = rate
	g.depth = depth
	g.dispatchLocked()
}

// takeUsage reports whether the rate, and not a lack of data or a slow peer, was the
// limit since the last call, and whether anything waits now.
func (g *tokenBucket) takeUsage() (limiting, waiting bool) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.dispatchLocked()
	limiting = g.overflowed < g.earned/4
	g.earned, g.overflowed = 0, 0
	return limiting, len(g.queue.waiting) > 0
}

// take waits for a grant of up to want bytes.
func (g *tokenBucket) take(ctx context.Context, flow Flow, want int, granted chan int) (int, error) {
	w := &waiter{flow: flow, want: want, since: time.Now(), granted: granted}
	g.mu.Lock()
	g.queue.waiting = append(g.queue.waiting, w)
	g.dispatchLocked()
	g.mu.Unlock()
	select {
	case n := <-granted:
		return n, nil
	case <-ctx.Done():
	}
	g.mu.Lock()
	removed := g.queue.remove(w)
	g.mu.Unlock()
	if !removed {
		g.refund(<-granted)
	}
	return 0, context.Cause(ctx)
}

// refund gives back the part of a grant that the source could not fill.
func (g *tokenBucket) refund(n int) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.tokens += float64(n) * wireCost
	g.prepaid = max(0, g.prepaid-float64(n)*wireCost)
	g.dispatchLocked()
}

func (g *tokenBucket) quantumLocked() int {
	packets := min(g.rate*grantTime.Seconds(), maxGrant) / packetPayload
	return max(1, int(packets)) * packetPayload
}

func (g *tokenBucket) fillLocked(now time.Time) {
	elapsed := now.Sub(g.filled).Seconds()
	g.filled = now
	if g.wire != nil {
		count := g.wire()
		passed := float64(count - g.counted)
		explained := min(passed, g.prepaid)
		g.counted = count
		g.tokens -= passed - explained
		g.prepaid = min(g.prepaid-explained, float64(8*g.quantumLocked()+16<<10))
	}
	if g.rate == 0 || g.rate == unlimited {
		g.tokens = 0
		return
	}
	earned := g.rate * elapsed
	most := g.rate * g.depth.Seconds()
	g.tokens += earned
	g.earned += earned
	g.overflowed += max(0, g.tokens-most)
	g.tokens = min(max(g.tokens, -g.rate*maxDebt.Seconds()-2*packetPayload), most)
}

func (g *tokenBucket) dispatchLocked() {
	now := time.Now()
	g.fillLocked(now)
	if g.rate == 0 {
		return
	}
	for len(g.queue.waiting) > 0 {
		mayGrant := g.tokens >= 0 || g.rate == unlimited || g.queue.overdue(now)
		if !mayGrant {
			break
		}
		w, n := g.queue.pop(now, g.quantumLocked())
		g.tokens -= float64(n) * wireCost
		g.prepaid += float64(n) * wireCost
		w.granted <- n
	}
	if len(g.queue.waiting) == 0 {
		return
	}
	wait := time.Duration(-g.tokens/g.rate*float64(time.Second)) + time.Microsecond
	if g.timer == nil {
		g.timer = time.AfterFunc(wait, g.wake)
	} else {
		g.timer.Reset(wait)
	}
}

func (g *tokenBucket) wake() {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.dispatchLocked()
}
