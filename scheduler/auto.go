package scheduler

import (
	"math"
	"slices"
	"time"
)

// sample is one probe's passage through the narrowest point of the line.
type sample struct {
	through time.Time     // when it left the queue there
	bytes   int64         // all that Porch had put on the line before it
	queue   time.Duration // how long it waited
}

const (
	startRate  = 32e3 // bytes per second
	fastGrowth = 1.3  // e-folds per second while far from the line's rate
	slowGrowth = 0.005
	kneeGrowth = 0.015 // at most, around the rate at which the last queue appeared
	goalHolds  = time.Second
	maxNoise   = 25 * time.Millisecond
	lowestRate = 2e3  // bytes per second
	floorShare = 0.03 // of the line
)

// autoRate finds the rate that keeps one direction's queue empty. It reads no
// clock, so tests can drive it with a simulated line.
//
// While a queue stands, the line delivers as fast as it can, so the samples
// give its rate. autoRate then goes under that until the queue is gone. If the
// queue was its own, it returns to just under the rate and creeps up from
// there. If the queue stays, it is the household's: autoRate falls to the floor,
// and climbs fast afterwards.
type autoRate struct {
	slack    time.Duration // the queueing delay that is tolerated
	rate     float64       // the rate allowed now
	lineRate float64       // the best recent measurement of the line's rate; 0 before the first
	lastKnee float64       // the latest such measurement: the rate at which a queue last appeared

	recent []sample
	jitter time.Duration // median step between samples

	goal        float64       // the rate up to which it climbs fast, or 0
	uncongested time.Duration // how long it has grown since the last queue
	congestion  *congestion   // nil while no queue stands
}

// congestion is a stretch of time in which a queue stands.
type congestion struct {
	since    time.Time
	before   float64 // the rate that led to it
	climbing bool    // the rate was climbing fast then
	best     float64 // the highest delivery rate during it
	last     float64 // the latest one
}

func newAutoRate(rate float64, slack time.Duration) autoRate {
	return autoRate{rate: rate, slack: slack, goal: unlimited, jitter: time.Millisecond / 2}
}

// threshold allows for one packet ahead in the queue, or for a noisy line.
func (a *autoRate) threshold() time.Duration {
	packet := time.Duration(1250 / max(a.lineRate, a.rate, startRate) * float64(time.Second))
	return a.slack + max(packet, min(3*a.jitter, maxNoise))
}

// observe takes a sample. limiting says whether a higher rate would be used.
func (a *autoRate) observe(s sample, limiting bool, floor float64) {
	var step time.Duration
	if len(a.recent) > 0 {
		previous := a.recent[len(a.recent)-1]
		step = s.through.Sub(previous.through)
		if step > 5*time.Second {
			a.resume()
			step = 0
		} else if (s.queue - previous.queue).Abs() > a.jitter {
			a.jitter = min(a.jitter*21/20, maxNoise)
		} else {
			a.jitter = max(a.jitter*20/21, time.Millisecond/10)
		}
	}
	a.recent = append(a.recent[max(0, len(a.recent)-3):], s)
	if len(a.recent) < 3 {
		return
	}
	// Probes go to each busy peer in turn, so the least of three leaves out both
	// a passing spike and a queue at one far home.
	last := a.recent[len(a.recent)-3:]
	standing := min(last[0].queue, last[1].queue, last[2].queue)
	switch threshold := a.threshold(); {
	case standing > threshold && a.congestion == nil && last[2].queue < last[0].queue-threshold:
		// Not a queue: a stalled CPU, at either end, let three probes go at once.
	case standing > threshold:
		a.drain(s.through, standing)
	case a.congestion != nil:
		a.endCongestion(s.through)
	case limiting && min(last[1].queue, last[2].queue) <= threshold:
		a.grow(min(max(step, 0), 200*time.Millisecond), standing > threshold/3)
	}
	a.rate = max(a.rate, floor)
}

// resume forgets what may have changed during a spell without transfers.
func (a *autoRate) resume() {
	a.recent = nil
	a.congestion = nil
	a.climb()
	a.rate = max(a.rate/2, min(a.lineRate/2, startRate))
}

// deliveryRate returns the rate at which the line has carried the recent samples.
func (a *autoRate) deliveryRate() float64 {
	first := slices.MinFunc(a.recent, func(x, y sample) int { return x.through.Compare(y.through) })
	last := a.recent[len(a.recent)-1]
	span := last.through.Sub(first.through)
	if span <= 0 || last.bytes < first.bytes {
		return a.rate
	}
	return float64(last.bytes-first.bytes) / span.Seconds()
}

// drain lowers the rate while a queue stands.
func (a *autoRate) drain(now time.Time, queue time.Duration) {
	if a.congestion == nil {
		a.congestion = &congestion{since: now, before: a.rate, climbing: a.goal > 0}
	}
	j := a.congestion
	j.last = min(a.deliveryRate(), j.before)
	if j.last == unlimited {
		j.last = 0
		return
	}
	j.best = max(j.best, j.last)
	// Aim to empty the queue in a third of a second, and press harder if it stays.
	cut := max(3*queue.Seconds(), 0.05) + max(0, now.Sub(j.since).Seconds()-0.3)/2
	a.rate = min(a.rate, j.last*(1-min(cut, 0.6)))
}

// endCongestion chooses the rate to go on with once the queue is gone.
func (a *autoRate) endCongestion(now time.Time) {
	j := a.congestion
	a.congestion = nil
	a.uncongested = 0
	heldItsRate := j.last >= 0.75*j.best
	switch {
	case j.best == 0 || j.last < 0.75*j.best || now.Sub(j.since) > 2*time.Second:
		// The queue was the household's.
		credible := a.lineRate > 0 || heldItsRate
		if j.climbing && j.best > a.lineRate/4 && credible {
			a.lineRate = max(j.best, 0.7*a.lineRate) // or the line has become slower
		}
		a.climb()
	case j.best < 0.98*a.lastKnee && !j.climbing:
		// One low finding may be a hiccup, so it has to be repeated.
		a.rate = 0.97 * j.best
		a.goal = 0.97 * a.lastKnee
	default:
		a.lineRate = max(j.best, 0.9*a.lineRate)
		a.lastKnee = j.best
		a.rate = 0.97 * j.best
		a.goal = 0
		if j.best < a.lineRate/2 {
			a.climb()
		}
	}
}

// climb starts fast growth towards the line's rate, or without a bound if that is not known.
func (a *autoRate) climb() {
	a.goal = 0.95 * a.lineRate
	if a.lineRate == 0 {
		a.goal = unlimited
	}
}

// grow raises the rate while no queue stands. filling says that one is beginning to form.
func (a *autoRate) grow(step time.Duration, filling bool) {
	if a.rate < a.goal {
		a.rate = min(a.rate*math.Exp(fastGrowth*step.Seconds()), a.goal)
		a.uncongested = 0
		return
	}
	// A goal counts as reached only after a while, since its queue shows late.
	if a.goal > 0 && a.uncongested > goalHolds {
		a.goal = 0
		a.uncongested = 2 * time.Second
	}
	if filling {
		a.rate *= 1 + slowGrowth*step.Seconds()
		return
	}
	// The longer no queue appears, the likelier the line has become faster.
	a.uncongested = min(a.uncongested+step, time.Minute)
	if a.rate > 1.04*a.lastKnee {
		a.uncongested += step
	}
	growth := min(slowGrowth*math.Exp2(a.uncongested.Seconds()), fastGrowth)
	if a.rate > 0.98*a.lastKnee && a.rate < 1.04*a.lastKnee && growth > kneeGrowth {
		growth = kneeGrowth
		a.uncongested -= step
	}
	a.rate *= math.Exp(growth * step.Seconds())
}

// capAt holds the rate under a ceiling, ready to climb fast once that lifts.
func (a *autoRate) capAt(ceiling float64) {
	if a.rate > ceiling {
		a.rate = ceiling
		a.climb()
	}
}
