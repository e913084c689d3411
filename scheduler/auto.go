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

// auto finds the rate that keeps one direction's queue empty. It reads no
// clock, so tests can drive it with a simulated line.
//
// While a queue stands, the line delivers as fast as it can, so the samples
// give its rate. auto then goes under that until the queue is gone. If the
// queue was its own, it returns to just under the rate and creeps up from
// there. If the queue stays, it is the household's: auto falls to the floor,
// and climbs fast afterwards.
type auto struct {
	slack time.Duration // of queue that is let stand
	rate  float64
	line  float64 // the best recent finding; 0 before the first

	knee float64 // the very last one

	recent []sample
	jitter time.Duration // median step between samples

	goal float64       // up to which it climbs fast, or 0
	calm time.Duration // of growth since the last queue
	jam  *jam
}

// jam is a stretch of time in which a queue stands.
type jam struct {
	since      time.Time
	before     float64 // the rate that led to it
	climbing   bool
	best, last float64 // of the delivery rates during it
}

func newAuto(rate float64, slack time.Duration) auto {
	return auto{rate: rate, slack: slack, goal: unlimited, jitter: time.Millisecond / 2}
}

// threshold allows for one packet ahead in the queue, or for a noisy line.
func (a *auto) threshold() time.Duration {
	packet := time.Duration(1250 / max(a.line, a.rate, startRate) * float64(time.Second))
	return a.slack + max(packet, min(3*a.jitter, maxNoise))
}

// observe takes a sample. limiting says whether a higher rate would be used.
func (a *auto) observe(s sample, limiting bool, floor float64) {
	var step time.Duration
	if len(a.recent) > 0 {
		previous := a.recent[len(a.recent)-1]
		if step = s.through.Sub(previous.through); step > 5*time.Second {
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
	case standing > threshold && a.jam == nil && last[2].queue < last[0].queue-threshold:
		// Not a queue: a stalled CPU, at either end, let three probes go at once.
	case standing > threshold:
		a.drain(s.through, standing)
	case a.jam != nil:
		a.recover(s.through)
	case limiting && min(last[1].queue, last[2].queue) <= threshold:
		a.grow(min(max(step, 0), 200*time.Millisecond), standing > threshold/3)
	}
	a.rate = max(a.rate, floor)
}

// resume forgets what may have changed during a spell without transfers.
func (a *auto) resume() {
	a.recent, a.jam = nil, nil
	a.climb()
	a.rate = max(a.rate/2, min(a.line/2, startRate))
}

func (a *auto) delivered() float64 {
	first := slices.MinFunc(a.recent, func(x, y sample) int { return x.through.Compare(y.through) })
	last := a.recent[len(a.recent)-1]
	span := last.through.Sub(first.through)
	if span <= 0 || last.bytes < first.bytes {
		return a.rate
	}
	return float64(last.bytes-first.bytes) / span.Seconds()
}

func (a *auto) drain(now time.Time, queue time.Duration) {
	if a.jam == nil {
		a.jam = &jam{since: now, before: a.rate, climbing: a.goal > 0}
	}
	j := a.jam
	if j.last = min(a.delivered(), j.before); j.last == unlimited {
		j.last = 0
		return
	}
	j.best = max(j.best, j.last)
	// Aim to empty the queue in a third of a second, and press harder if it stays.
	cut := max(3*queue.Seconds(), 0.05) + max(0, now.Sub(j.since).Seconds()-0.3)/2
	a.rate = min(a.rate, j.last*(1-min(cut, 0.6)))
}

func (a *auto) recover(now time.Time) {
	j := a.jam
	a.jam, a.calm = nil, 0
	switch {
	case j.best == 0 || j.last < 0.75*j.best || now.Sub(j.since) > 2*time.Second:
		// The queue was the household's.
		if j.climbing && j.best > a.line/4 && (a.line > 0 || j.last >= 0.75*j.best) {
			a.line = max(j.best, 0.7*a.line) // or the line has become slower
		}
		a.climb()
	case j.best < 0.98*a.knee && !j.climbing:
		// One low finding may be a hiccup, so it has to be repeated.
		a.rate, a.goal = 0.97*j.best, 0.97*a.knee
	default:
		a.line, a.knee = max(j.best, 0.9*a.line), j.best
		if a.rate, a.goal = 0.97*j.best, 0; j.best < a.line/2 {
			a.climb()
		}
	}
}

// climb sets out for the line's rate, or upwards if that is not known.
func (a *auto) climb() {
	if a.goal = 0.95 * a.line; a.line == 0 {
		a.goal = unlimited
	}
}

func (a *auto) grow(step time.Duration, filling bool) {
	if a.rate < a.goal {
		a.rate, a.calm = min(a.rate*math.Exp(fastGrowth*step.Seconds()), a.goal), 0
		return
	}
	// A goal counts as reached only after a while, since its queue shows late.
	if a.goal > 0 && a.calm > goalHolds {
		a.goal, a.calm = 0, 2*time.Second
	}
	if filling {
		a.rate *= 1 + slowGrowth*step.Seconds()
		return
	}
	// The longer no queue appears, the likelier the line has become faster.
	if a.calm = min(a.calm+step, time.Minute); a.rate > 1.04*a.knee {
		a.calm += step
	}
	growth := min(slowGrowth*math.Exp2(a.calm.Seconds()), fastGrowth)
	if a.rate > 0.98*a.knee && a.rate < 1.04*a.knee && growth > kneeGrowth {
		growth, a.calm = kneeGrowth, a.calm-step
	}
	a.rate *= math.Exp(growth * step.Seconds())
}

// yield holds the rate under a ceiling, ready to climb fast once that lifts.
func (a *auto) yield(ceiling float64) {
	if a.rate > ceiling {
		a.rate = ceiling
		a.climb()
	}
}
