package model

import "sync"

const (
	// MaxAutoK is the largest k that [AutoCode] chooses.
	MaxAutoK = 16
	// DefaultTarget is the availability that "redundancy auto" aims for. It is
	// modest because a restore can wait for a computer to wake.
	DefaultTarget = 0.7
	// DefaultYearlyLoss is the share of holders that "redundancy auto" expects to
	// lose in a year. Each is taken to be replaced after [DefaultGoneAfter].
	DefaultYearlyLoss = 0.2

	// maxRisk is the highest yearly risk of loss that "redundancy auto" accepts
	// once an owner has safeHolders possible holders.
	maxRisk     = 1.0 / 1000
	safeHolders = 4
	// maxUsualCost is the n/k that suffices for holders of the usual availability.
	maxUsualCost = 2
	// maxFallbackCost bounds n/k in a circle too small to meet the target.
	maxFallbackCost = 3
)

// riskRows caches risk by n and then by k, since planning asks for every owner.
var riskRows [MaxN + 1]struct {
	once sync.Once
	byK  []float64
}

// risk is the [YearlyLoss] of a code under the default assumptions. It is 1 for
// a code that fails [Code.Check].
func (c Code) risk() float64 {
	if c.Check() != nil {
		return 1
	}
	row := &riskRows[c.N]
	row.once.Do(func() {
		row.byK = make([]float64, c.N+1)
		for k := 1; k <= c.N; k++ {
			row.byK[k] = YearlyLoss(Code{k, c.N}, DefaultYearlyLoss, DefaultGoneAfter)
		}
	})
	return row.byK[c.K]
}

// isRisky reports whether archives should leave this code for any safer one.
func (c Code) isRisky() bool { return c.risk() > maxRisk }

// AutoCode is "redundancy auto" for an owner with so many possible holders,
// each available with probability p. It takes the code that stores least, among
// those that exceed the target, meet the floor, and are safe enough:
//
//   - the yearly risk of loss is no higher than with one holder fewer;
//   - with four holders or more, it is at most 1 in 1,000.
//
// Holders that are so often away that this takes more than twice the data get
// the largest k instead: whole copies on a few of them save little, and a restore
// would often wait for days. If no safe code exceeds the target, it takes the
// most available one at no more than three times the data. One holder gets one
// copy; none gives the zero Reach.
func AutoCode(holders int, p, target float64) Reach {
	if holders < 1 {
		return Reach{}
	}
	best := Reach{Code{1, 1}, p, p > target}
	var online onlineDistribution
	online.add(p)
	var candidates []Reach
	for n := 2; n <= min(holders, MaxN); n++ {
		widerCostsMore := float64(n)/MaxAutoK >= best.Code.Cost()
		widerMayWin := !widerCostsMore || (best.Code.Cost() > maxUsualCost && best.Code.K < MaxAutoK)
		if n > safeHolders && best.MeetsTarget && !widerMayWin {
			break
		}
		online.add(p)
		limit := best.Code.risk()
		if n >= safeHolders {
			limit = min(limit, maxRisk)
		}
		if n > safeHolders {
			// The limit only tightens, so a code that has lost once cannot win later.
			candidates = append(candidates[:0], best)
		}
		candidates = appendCandidates(candidates, &online, target)
		best = chooseCode(candidates, limit)
	}
	return best
}

// appendCandidates adds the codes of online.n blocks that AutoCode may choose.
func appendCandidates(candidates []Reach, online *onlineDistribution, target float64) []Reach {
	availability := 0.0
	for k := online.n; k >= 1; k-- {
		availability += online.chance[k]
		code := Code{k, online.n}
		if k > MaxAutoK || !code.MeetsFloor() {
			continue
		}
		meetsTarget := availability > target
		if meetsTarget || code.N <= maxFallbackCost*k {
			candidates = append(candidates, Reach{code, min(availability, 1), meetsTarget})
		}
	}
	return candidates
}

// chooseCode returns the best candidate whose risk is within the limit. Of two
// that tie it keeps the earlier, narrower one: a needlessly safe code would bind
// all larger circles to its risk, and so to more storage.
func chooseCode(candidates []Reach, limit float64) Reach {
	var best Reach
	for _, r := range candidates {
		if r.Code.risk() > limit {
			continue
		}
		if best.Code.IsAuto() || r.beats(best) {
			best = r
		}
	}
	return best
}

func (r Reach) beats(other Reach) bool {
	switch {
	case r.MeetsTarget != other.MeetsTarget:
		return r.MeetsTarget
	case !r.MeetsTarget:
		return r.Availability > other.Availability
	case min(r.Code.Cost(), other.Code.Cost()) > maxUsualCost:
		return r.Code.K > other.Code.K
	}
	return r.Code.Cost() < other.Code.Cost()
}
