package model

import "math"

// These formulas of the papers serve only to check the ones that are used.

// CopysetCount is the number of sets that gives each node the scatter width.
func CopysetCount(nodes, size, scatter int) float64 {
	return float64(scatter) / float64(size-1) * float64(nodes) / float64(size)
}

// WindowSetCount is the number of sets when each node picks the other members
// at random among the scatter nodes that follow it.
func WindowSetCount(nodes, size, scatter int) float64 {
	return math.Round(min(float64(nodes)*math.Exp(logChoose(scatter, size-1)), math.Exp(logChoose(nodes, size))))
}

// CopysetLoss is the probability that size nodes failing at once are one of so
// many distinct sets.
func CopysetLoss(sets float64, nodes, size int) float64 {
	return min(sets/math.Exp(logChoose(nodes, size)), 1)
}

// AliveChance is the probability that exactly x of a group's holders are alive,
// when so many are online and f lists F(d) for each of the others.
func AliveChance(x, online int, f []float64) float64 {
	return binomialSum(x-online, x-online, len(f), 1-mean(f))
}

// MissChance is the probability that a sample of so many nodes reaches the
// threshold for an endangered item, which a share rare of all nodes hold.
func MissChance(samples, threshold int, rare float64) float64 {
	return binomialSum(threshold, samples, samples, rare)
}
