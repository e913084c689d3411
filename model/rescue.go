package model

import (
	"cmp"
	"math"
	"slices"
)

// Suspects returns the indexes of the least-queried share of the items, least
// first, and at least one if the share is positive. An item's score is its
// popularity, or the time of its last query.
func Suspects[Score cmp.Ordered](scores []Score, share float64) []int {
	order := indexes(len(scores))
	slices.SortStableFunc(order, func(a, b int) int { return cmp.Compare(scores[a], scores[b]) })
	return order[:int(math.Ceil(min(max(share, 0), 1)*float64(len(order))))]
}

// RescueThreshold is the count of blocks below which an archive is endangered:
// it has lost more than half of its spare blocks.
func RescueThreshold(c Code) int { return c.K + (c.Spare()+1)/2 }

// Walk counts one suspect's blocks from gateway to gateway. ID is whatever
// names a gateway. The fields are exported so that a walk can be sent on.
type Walk[ID comparable] struct {
	// Threshold is the count at which the item is safe and the walk stops.
	Threshold int
	// Hops is the number of gateways that may still be visited.
	Hops    int
	Count   int
	Visited []ID
}

// Visit adds a gateway's local count. A second visit adds nothing.
func (w *Walk[ID]) Visit(gateway ID, count int) {
	if slices.Contains(w.Visited, gateway) {
		return
	}
	w.Visited = append(w.Visited, gateway)
	w.Count += max(count, 0)
	w.Hops--
}

// Next picks an unvisited neighbour, using intN (such as rand.IntN) to choose.
// It returns false when the walk is over: the threshold or the hop limit is
// reached, or no neighbour is left.
func (w *Walk[ID]) Next(neighbours []ID, intN func(n int) int) (next ID, ok bool) {
	if !w.Endangered() || w.Hops <= 0 {
		return next, false
	}
	var fresh []ID
	for _, id := range neighbours {
		if !slices.Contains(w.Visited, id) {
			fresh = append(fresh, id)
		}
	}
	if len(fresh) == 0 {
		return next, false
	}
	return fresh[intN(len(fresh))], true
}

// Endangered reports whether the count is still below the threshold.
func (w *Walk[ID]) Endangered() bool { return w.Count < w.Threshold }

// FalseAlarmChance is the probability that the sample stays below the threshold
// for a safe item, which a share common of all nodes hold.
func FalseAlarmChance(samples, threshold int, common float64) float64 {
	return binomialSum(0, threshold-1, samples, common)
}

// SampleSize returns the fewest nodes, up to limit, and the threshold to go with
// them, that keep the chance of missing an endangered item and
// [FalseAlarmChance] within their targets.
func SampleSize(rare, common, miss, falseAlarm float64, limit int) (samples, threshold int, ok bool) {
	threshold = 1
	for samples = 1; samples <= limit; samples++ {
		// The lowest threshold that misses little enough only rises with the sample.
		for threshold <= samples && 1-binomialSum(0, threshold-1, samples, rare) > miss {
			threshold++
		}
		if threshold <= samples && FalseAlarmChance(samples, threshold, common) <= falseAlarm {
			return samples, threshold, true
		}
	}
	return 0, 0, false
}

// Lifetime is the mean time until fewer than k of the code's n blocks are left,
// in the unit of 1/lossRate. Each block is lost at lossRate, and each missing
// one is rebuilt at repairRatio times that. With k = 1 it is the lifetime of n
// whole copies.
func Lifetime(c Code, lossRate, repairRatio float64) float64 {
	// step is the mean time from so many missing blocks to one more.
	total, step := 0.0, 0.0
	for missing := 0; missing <= c.Spare(); missing++ {
		step = (1 + float64(missing)*repairRatio*step) / float64(c.N-missing)
		total += step
	}
	return total / lossRate
}
