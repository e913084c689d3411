package prune

import (
	"cmp"
	"slices"
)

func (u usage) dead() int64 { return max(0, u.Size-u.live) }

// Tables and seals make a pack a little larger than what is needed of it, even
// when all of it is.
func (u usage) wasteful() bool { return u.dead() > u.Size/50+256 }

// chooseRepacks weighs what repacking frees against what it sends up the
// uplink. It takes the packs with the least to send for each byte freed, and
// stops once the waste is within o.MaxUnused or the budget is spent.
func chooseRepacks(packs []usage, o Options) (chosen []usage) {
	var total, dead, sent int64
	packs = slices.DeleteFunc(slices.Clone(packs), func(u usage) bool { return !u.needed })
	for _, u := range packs {
		total += u.Size
		if u.wasteful() {
			dead += u.dead()
		}
	}
	slices.SortStableFunc(packs, func(a, b usage) int {
		return cmp.Compare(float64(a.live)/float64(a.Size), float64(b.live)/float64(b.Size))
	})
	for _, u := range packs {
		switch {
		case o.MaxRepack >= 0 && sent+u.live > o.MaxRepack:
			continue
		case u.Retired: // by a check that found damage, or a prune that was cut short
		case !u.wasteful():
			continue
		case u.Name.Kind.IsMetadata() && u.dead() > u.live: // it takes up the gateway's own disk
		case float64(dead) <= o.MaxUnused*float64(total):
			continue
		}
		chosen = append(chosen, u)
		total -= u.dead()
		dead -= u.dead()
		sent += u.live
	}
	return chosen
}
