package scheduler

import (
	"math"
	"time"
)

const (
	shortWindow = 400 * time.Millisecond
	longWindow  = 2 * time.Second // long enough that filling a queue does not pass for speed
	peakLasts   = 5 * time.Minute

	spareTimeToLift = 3 * time.Second
	retestAfter     = time.Minute
)

// reading is the counters of one direction at one time.
type reading struct {
	at          time.Time
	ours, total int64 // Porch's bytes, and all of the WAN interface's
}

func (r reading) since(old reading) (ours, total float64) {
	span := r.at.Sub(old.at).Seconds()
	return float64(r.ours-old.ours) / span, float64(r.total-old.total) / span
}

// crossTraffic makes way for other traffic where that causes no delay to see, as
// under fq_codel or CAKE, which would give Porch a fair share instead of none.
//
// It leaves the household half as much again as it uses. An upload that wants
// the whole line takes that, and so pushes Porch to the floor within a few
// steps. Traffic that does not, such as a call, is then taken to be content
// for as long as it keeps its rate.
type crossTraffic struct {
	short, long reading
	peaks       [2]float64 // of the total, in this period and the one before
	period      time.Time
	previous    float64 // the total in the last long window

	use        float64       // the household's rate
	steadyRate float64       // the rate at which it was found content, or 0
	spareFor   time.Duration // how long the line has had room to spare under the ceiling
	cappedFor  time.Duration // how long the ceiling has been in force
	ceiling    float64       // the most that Porch should use
}

func (h *crossTraffic) peak() float64 { return max(h.peaks[0], h.peaks[1]) }

// observe takes a reading and returns the most that Porch should use.
func (h *crossTraffic) observe(r reading) float64 {
	span := r.at.Sub(h.short.at)
	if h.short.at.IsZero() || span > longWindow || r.total < h.short.total {
		// After a spell without transfers, or a new interface: test afresh.
		h.short = r
		h.long = r
		h.ceiling = unlimited
		h.cappedFor = retestAfter
		h.use = 0
		return h.ceiling
	}
	if r.at.Sub(h.long.at) >= longWindow {
		if r.at.Sub(h.period) > peakLasts {
			h.period = r.at
			h.peaks = [2]float64{0, h.peaks[0]}
		}
		_, total := r.since(h.long)
		// A flow's start overshoots, so a peak must hold for two windows.
		h.peaks[0] = max(h.peaks[0], min(total, h.previous))
		h.long = r
		h.previous = total
	}
	if span < shortWindow {
		return h.ceiling
	}
	ours, total := r.since(h.short)
	h.short = r
	h.use = max(0, total-ours)
	peak := max(h.peak(), total)
	switch {
	case h.use < max(peak/20, 3*lowestRate):
		h.liftCeiling(0)
	case math.Abs(h.use-h.steadyRate) < 0.15*h.steadyRate:
		h.ceiling = unlimited
	case h.spareFor >= spareTimeToLift || h.cappedFor >= retestAfter:
		h.liftCeiling(h.use)
	default:
		h.ceiling = max(0, peak-1.5*h.use)
		h.steadyRate = 0
		h.cappedFor += span
		h.spareFor += span
		if total > 0.85*peak {
			h.spareFor = 0
		}
	}
	return h.ceiling
}

// liftCeiling stops making way, and takes the household to be content at a rate.
func (h *crossTraffic) liftCeiling(steadyRate float64) {
	h.ceiling = unlimited
	h.steadyRate = steadyRate
	h.spareFor = 0
	h.cappedFor = 0
}
