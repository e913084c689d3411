package model

import (
	"math"
	"time"
)

// Year is 365 days.
const Year = 365 * 24 * time.Hour

// LossAtOnce is the probability that a group loses more than its spare blocks
// when so many of a circle's homes, drawn at random, fail at once.
func LossAtOnce(c Code, homes, failing int) float64 {
	sum := 0.0
	for hit := max(c.Spare()+1, failing-(homes-c.N)); hit <= min(c.N, failing); hit++ {
		sum += math.Exp(logChoose(c.N, hit) + logChoose(homes-c.N, failing-hit) - logChoose(homes, failing))
	}
	return min(sum, 1)
}

// AnyOf is the probability that any of so many independent events happens.
func AnyOf(chance, events float64) float64 { return -math.Expm1(events * math.Log1p(-chance)) }

// GroupCount is the number of distinct sets of n holders that the planner makes
// in a circle of equal homes, all of them owners.
func GroupCount(homes, n int) int {
	if homes <= setsPerHome*n+1 {
		return homes
	}
	return homes / n * slopes(homes/n, n, setsPerHome)
}

// YearsToLoss is the mean [Lifetime] of a group whose holders fail
// independently, a share yearly of them in a year, and are each replaced after
// a mean time of repair.
func YearsToLoss(c Code, yearly float64, repair time.Duration) float64 {
	rate := -math.Log1p(-yearly)
	return Lifetime(c, rate, Year.Hours()/repair.Hours()/rate)
}

// YearlyLoss is the probability that such a group is lost in a given year. It
// takes the group as having aged, so it overstates a first year's risk; but
// repair never makes it worse than [LossChance].
func YearlyLoss(c Code, yearly float64, repair time.Duration) float64 {
	return min(-math.Expm1(-1/YearsToLoss(c, yearly, repair)), LossChance(c, yearly))
}
