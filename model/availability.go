package model

import "math"

// Availability is the chance that at least k of n holders are online, when each
// is so with probability p, independently.
func Availability(k, n int, p float64) float64 { return binomialSum(k, n, n, p) }

// LossChance is the chance that fewer than k of n holders survive, when each is
// lost with probability q, independently. Unlike 1 − [Availability] it keeps its
// precision when the result is tiny.
func LossChance(c Code, q float64) float64 { return binomialSum(c.Spare()+1, c.N, c.N, q) }

// SmallestN returns the smallest n, up to limit, whose [Availability] exceeds
// the target. It knows no survival floor.
func SmallestN(k int, p, target float64, limit int) (n int, ok bool) {
	if k < 1 || limit < k {
		return 0, false
	}
	low, high := k, k
	for Availability(k, high, p) <= target {
		if high == limit {
			return 0, false
		}
		low, high = high+1, high+min(high, limit-high)
	}
	for low < high {
		if mid := low + (high-low)/2; Availability(k, mid, p) > target {
			high = mid
		} else {
			low = mid + 1
		}
	}
	return low, true
}

// CopiesBeside is the number of whole copies on peers of availability p that
// lift a server's availability to the target. Round it up.
func CopiesBeside(server, p, target float64) float64 {
	if server >= target {
		return 0
	}
	return (math.Log1p(-target) - math.Log1p(-server)) / math.Log1p(-p)
}

// AvailabilityBeside is the availability of a server together with so many
// whole copies on peers of availability p.
func AvailabilityBeside(server, p float64, copies int) float64 {
	return 1 - (1-server)*math.Pow(1-p, float64(copies))
}

// binomialSum is the chance of from to to successes in n trials.
func binomialSum(from, to, n int, p float64) float64 {
	from, to = max(from, 0), min(to, n)
	switch {
	case from > to, p <= 0 && from > 0, p >= 1 && to < n:
		return 0
	case p <= 0, p >= 1, from == 0 && to == n:
		return 1
	}
	logP, logQ := math.Log(p), math.Log1p(-p)
	sum := 0.0
	for i := from; i <= to; i++ {
		sum += math.Exp(logChoose(n, i) + float64(i)*logP + float64(n-i)*logQ)
	}
	return min(sum, 1)
}

func logChoose(n, k int) float64 {
	all, _ := math.Lgamma(float64(n + 1))
	taken, _ := math.Lgamma(float64(k + 1))
	left, _ := math.Lgamma(float64(n - k + 1))
	return all - taken - left
}

// onlineDistribution has the chance of each number of holders being online, for
// holders that may differ in availability.
type onlineDistribution struct {
	n      int
	chance [MaxN + 1]float64
}

func (t *onlineDistribution) add(p float64) {
	if t.n == 0 {
		t.chance[0] = 1
	}
	t.n++
	for i := t.n; i > 0; i-- {
		t.chance[i] = t.chance[i]*(1-p) + t.chance[i-1]*p
	}
	t.chance[0] *= 1 - p
}

func (t *onlineDistribution) atLeast(k int) float64 {
	sum := 0.0
	for i := k; i <= t.n; i++ {
		sum += t.chance[i]
	}
	return min(sum, 1)
}
