package model

import "time"

// DefaultGoneAfter is the absence after which a holder always counts as lost.
const DefaultGoneAfter = 30 * 24 * time.Hour

const (
	livenessBuckets = 30
	// The prior weighs as much as this many permanent absences, which are this
	// share of all absences.
	priorGone      = 2
	priorGoneShare = 0.01
	// livenessMemory is the count at which history is halved, so that the curve
	// follows a circle whose habits change.
	livenessMemory = 1 << 20
)

// Grace is the absence that never causes repair, whatever has been learnt: four
// days under the default gone-after, and in proportion under another.
func Grace(goneAfter time.Duration) time.Duration { return goneAfter / 15 * 2 }

// Liveness is the curve F(d), learnt from a circle's ended absences. The zero
// value is the prior, which scales with gone-after: it reaches one half at a
// third of it. The fields are exported so that the curve can be stored.
type Liveness struct {
	// Span is the gone-after under which Returned was counted.
	Span time.Duration
	// Returned counts temporary absences by length, in equal parts of Span.
	Returned [livenessBuckets]uint32
	// Gone counts the absences that lasted until gone-after.
	Gone uint32
}

// Observe records one absence. Call it once for each: when the home returns, or
// when it has been away for goneAfter, whichever comes first.
func (l *Liveness) Observe(away, goneAfter time.Duration) {
	if away <= 0 || goneAfter <= 0 {
		return
	}
	if l.Span != goneAfter {
		l.rescale(goneAfter)
	}
	if l.count(float64(away), 1) >= livenessMemory {
		l.Gone /= 2
		for i := range l.Returned {
			l.Returned[i] /= 2
		}
	}
}

// count adds n absences of one length and returns their counter.
func (l *Liveness) count(away float64, n uint32) uint32 {
	counter := &l.Gone
	if x := away / float64(l.Span); x < 1 {
		counter = &l.Returned[min(int(x*livenessBuckets), livenessBuckets-1)]
	}
	*counter += n
	return *counter
}

func (l *Liveness) rescale(span time.Duration) {
	old := *l
	*l = Liveness{Span: span, Gone: old.Gone}
	for i, n := range old.Returned {
		l.count((float64(i)+0.5)/livenessBuckets*float64(old.Span), n)
	}
}

// F is the probability that a holder away for so long is gone for good. It
// never falls as the absence grows, and is 1 from goneAfter on.
func (l *Liveness) F(away, goneAfter time.Duration) float64 {
	if away <= 0 {
		return 0
	}
	if away >= goneAfter {
		return 1
	}
	x := float64(away) / float64(goneAfter)
	const odds = priorGoneShare / (1 - priorGoneShare)
	temporary := priorGone / odds
	longer := priorGone * (1 - x) / (2*x + odds)
	if l.Span > 0 {
		at := float64(away) / float64(l.Span) * livenessBuckets
		for i, n := range l.Returned {
			temporary += float64(n)
			longer += float64(n) * min(max(float64(i+1)-at, 0), 1)
		}
	}
	gone := priorGone + float64(l.Gone)
	return GoneChance(gone/(gone+temporary), longer/temporary)
}

// GoneChance is F(d), given the share g of absences that are permanent and the
// share of temporary ones that last longer than d.
func GoneChance(g, longer float64) float64 { return g / (g + (1-g)*longer) }

// EstimateAlive is the likeliest number of a group's holders to be alive, when so
// many are online and f lists F(d) for each of the others.
func EstimateAlive(online int, f []float64) int {
	// The mode of a binomial; a tie goes to the smaller, safer count.
	gone := min(int(float64(len(f)+1)*mean(f)), len(f))
	return online + len(f) - gone
}

func mean(values []float64) float64 {
	sum := 0.0
	for _, v := range values {
		sum += v
	}
	return sum / float64(max(len(values), 1))
}
