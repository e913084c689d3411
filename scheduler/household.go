package scheduler

import (
	"math"
	"time"
)

const (
	shortWindow = 400 * time.Millisecond
	longWindow  = 2 * time.Second // long enough that filling a queue does not pass for speed
	peakLasts   = 5 * time.Minute

	roomyFor  = 3 * time.Second
	retestFor = time.Minute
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

// household makes way for other traffic where that causes no delay to see, as
// under fq_codel or CAKE, which would give Porch a fair share instead of none.
//
// It leaves the household half as much again as it uses. An upload that wants
// the whole line takes that, and so pushes Porch to the floor within a few
// steps. Traffic that does not, such as a call, is then taken to be content
// for as long as it keeps its rate.
type household struct {
	short, long reading
	peaks       [2]float64 // of the total, in this period and the one before
	period      time.Time
	previous    float64 // the total in the last long window

	use         float64 // the household's rate
	content     float64 // the rate at which it was found content, or 0
	roomy, held time.Duration
	ceiling     float64
}

func (h *household) peak() float64 { return max(h.peaks[0], h.peaks[1]) }

// observe takes a reading and returns the most that Porch should use.
func (h *household) observe(r reading) float64 {
	span := r.at.Sub(h.short.at)
	if h.short.at.IsZero() || span > longWindow || r.total < h.short.total {
		// After a spell without transfers, or a new interface: test afresh.
		h.short, h.long, h.ceiling, h.held, h.use = r, r, unlimited, retestFor, 0
		return h.ceiling
	}
	if r.at.Sub(h.long.at) >= longWindow {
		if r.at.Sub(h.period) > peakLasts {
			h.period, h.peaks = r.at, [2]float64{0, h.peaks[0]}
		}
		_, total := r.since(h.long)
		// A flow's start overshoots, so a peak must hold for two windows.
		h.peaks[0] = max(h.peaks[0], min(total, h.previous))
		h.long, h.previous = r, total
	}
	if span < shortWindow {
		return h.ceiling
	}
	ours, total := r.since(h.short)
	h.short, h.use = r, max(0, total-ours)
	peak := max(h.peak(), total)
	switch {
	case h.use < max(peak/20, 3*lowestRate):
		h.ceiling, h.content, h.roomy, h.held = unlimited, 0, 0, 0
	case math.Abs(h.use-h.content) < 0.15*h.content:
		h.ceiling = unlimited
	case h.roomy >= roomyFor || h.held >= retestFor:
		h.ceiling, h.content, h.roomy, h.held = unlimited, h.use, 0, 0
	default:
		h.ceiling, h.content = max(0, peak-1.5*h.use), 0
		if h.held, h.roomy = h.held+span, h.roomy+span; total > 0.85*peak {
			h.roomy = 0
		}
	}
	return h.ceiling
}
