package sim

import (
	"math"
	"slices"
	"sort"
)

// Samples are measurements in rising order. A wait that had not ended when the
// run did is +Inf, so that it still counts in every quantile.
type Samples []float64

func sorted(values []float64) Samples {
	slices.Sort(values)
	return values
}

// Quantile is the smallest sample that a share q of all do not exceed, or NaN
// if there are none.
func (s Samples) Quantile(q float64) float64 {
	if len(s) == 0 {
		return math.NaN()
	}
	return s[min(max(int(math.Ceil(q*float64(len(s))))-1, 0), len(s)-1)]
}

// Below is the share of samples that do not exceed x.
func (s Samples) Below(x float64) float64 {
	return float64(sort.Search(len(s), func(i int) bool { return s[i] > x })) / float64(len(s))
}

func ratio[N int | int64 | float64](part, whole N) float64 {
	if whole == 0 {
		return 0
	}
	return float64(part) / float64(whole)
}
