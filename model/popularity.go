package model

import (
	"cmp"
	"math"
	"slices"
)

// The weights α and β of φ ← β·φ + α·visits: a visit's worth halves each epoch.
const (
	popularityGain  = 1.0
	popularityDecay = 0.5
)

// Popularity is how much an item has been read, recent reads counting most.
type Popularity float64

// Next closes an epoch in which the item had so many visits.
func (p Popularity) Next(visits int) Popularity {
	return popularityDecay*p + popularityGain*Popularity(visits)
}

// Idle closes so many epochs without a visit, for callers that age lazily.
func (p Popularity) Idle(epochs int) Popularity {
	return p * Popularity(math.Pow(popularityDecay, float64(max(epochs, 0))))
}

// Class says how much an item deserves a place in a cache. Evict the lowest first.
type Class uint8

// The top quarter by popularity is hot, the next quarter warm, the rest cold.
const (
	Cold Class = iota
	Warm
	Hot
)

// Classify returns the class of each item. An item nobody has read is cold
// whatever its rank; of two that are equally popular the earlier ranks higher.
func Classify(items []Popularity) []Class {
	order := indexes(len(items))
	slices.SortStableFunc(order, func(a, b int) int { return cmp.Compare(items[b], items[a]) })
	classes := make([]Class, len(items))
	for rank, i := range order {
		switch {
		case items[i] <= 0:
		case 4*rank < len(items):
			classes[i] = Hot
		case 2*rank < len(items):
			classes[i] = Warm
		}
	}
	return classes
}

func indexes(n int) []int {
	all := make([]int, n)
	for i := range all {
		all[i] = i
	}
	return all
}
