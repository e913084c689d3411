package model

import (
	"fmt"
	"maps"
	"slices"
	"testing"

	"github.com/porch-backup/porch/internal/lab/need"
)

// meetings counts the sets that each pair shares, and that each node is in.
func meetings[ID comparable](sets [][]ID) (pairs map[[2]ID]int, load map[ID]int) {
	pairs, load = map[[2]ID]int{}, map[ID]int{}
	for _, set := range sets {
		for _, a := range set {
			load[a]++
			for _, b := range set {
				if a != b {
					pairs[[2]ID{a, b}]++
				}
			}
		}
	}
	return pairs, load
}

func extremes[K comparable](counts map[K]int) [2]int {
	values := slices.Collect(maps.Values(counts))
	return [2]int{slices.Min(values), slices.Max(values)}
}

func (w *world) sets() (sets [][]HomeID) {
	for _, h := range w.homes {
		if len(w.groups[h.ID]) > 0 {
			sets = append(sets, slices.Sorted(slices.Values(holdersOf(w.current(h.ID)))))
		}
	}
	return sets
}

func TestPartiallyBalancedDesigns(t *testing.T) {
	for _, c := range []struct{ nodes, size, scatter, sets int }{{12, 3, 4, 8}, {9, 3, 6, 9}, {999, 3, 10, 1665}, {484, 22, 42, 44}} {
		sets := Copysets(c.nodes, c.size, c.scatter)
		pairs, load := meetings(sets)
		each := c.scatter / (c.size - 1)
		if len(sets) != c.sets || len(load) != c.nodes || extremes(load) != [2]int{each, each} || extremes(pairs)[1] != 1 {
			t.Errorf("%+v: %d sets, load %v, pairs %v", c, len(sets), extremes(load), extremes(pairs))
		}
	}
}

func TestBalancedDesigns(t *testing.T) {
	for _, c := range [][2]int{{4, 3}, {7, 3}, {7, 4}, {11, 5}, {11, 6}, {13, 4}, {13, 9}, {15, 7}, {19, 9}, {21, 5}, {21, 16}, {31, 6}, {43, 22}} {
		v, n := c[0], c[1]
		shared := n * (n - 1) / (v - 1)
		if pairs, _ := meetings(Copysets(v, n, v-1)); len(pairs) != v*(v-1) || extremes(pairs) != [2]int{shared, shared} {
			t.Errorf("%v: pairs share %v sets", c, extremes(pairs))
		}
		if v > 2*n+1 {
			continue
		}
		w := newWorld(t, v, Code{1, n})
		w.planAll()
		if pairs, _ := meetings(w.sets()); extremes(pairs) != [2]int{shared, shared} {
			t.Errorf("%v: pairs of homes share %v groups", c, extremes(pairs))
		}
	}
}

func TestLoadIsEvenAndScatterIsBounded(t *testing.T) {
	need.Time(t)
	for _, c := range []struct{ homes, n int }{{9, 5}, {100, 5}, {200, 22}, {1000, 22}} {
		w := newWorld(t, c.homes, Code{c.n - 2, c.n})
		w.planAll()
		pairs, load := meetings(w.sets())
		scatter := map[HomeID]int{}
		for pair := range pairs {
			scatter[pair[0]]++
		}
		if extremes(load)[1] > c.n*3/2 || extremes(scatter)[1] > 2*(c.n-1) {
			t.Errorf("%+v: load %v, scatter %v", c, extremes(load), extremes(scatter))
		}
	}
}

func TestCopysetsSurviveJoiningAndLeaving(t *testing.T) {
	need.Time(t)
	const homes, n = 300, 5
	w := newWorld(t, 0, Code{})
	for range homes {
		w.join().Asks = Code{3, n}
		for _, c := range w.planAll() {
			if c.Cause != CauseFirst {
				t.Fatalf("joining caused %+v", c)
			}
		}
	}
	distinct := func() int {
		return len(slices.CompactFunc(slices.SortedFunc(slices.Values(w.sets()), slices.Compare), slices.Equal))
	}
	before := distinct()
	for id := HomeID(7); id < homes; id += 7 {
		w.home(id).Standing = Removed
		delete(w.groups, id)
		for _, c := range w.planAll() {
			if c.Cause != CauseRemoved {
				t.Fatalf("leaving caused %+v", c)
			}
		}
	}
	if limit := setsPerHome * homes / n * 11 / 10; before > limit || distinct() > limit {
		t.Errorf("%d distinct sets, then %d; want at most %d", before, distinct(), limit)
	}
}

func TestTiers(t *testing.T) {
	for name, c := range map[string]struct {
		backup func(*Home)
		every  int
		want   int
	}{
		"declared":  {func(h *Home) { h.Tier = TierBackup }, 4, 2},
		"measured":  {func(h *Home) { h.Availability = 0.5 }, 2, 2},
		"too few":   {func(h *Home) { h.Tier = TierBackup }, 100, 0},
		"no others": {func(h *Home) { h.Tier = TierBackup }, 1, 6},
	} {
		w := newWorld(t, 200, Code{4, 6})
		for i := 0; i < len(w.homes); i += c.every {
			c.backup(&w.homes[i])
		}
		w.planAll()
		for _, set := range w.sets() {
			if got := len(slices.DeleteFunc(set, func(id HomeID) bool { return !w.home(id).isBackup() })); got != c.want {
				t.Fatalf("%s: %d backup holders, want %d", name, got, c.want)
			}
		}
	}
}

func TestNoPlaceHoldsMoreThanTheSpareSlots(t *testing.T) {
	for name, c := range map[string]struct {
		homes, depth, limit int
		label               func(i int) string
	}{
		"friends":             {9, 0, 2, func(i int) string { return fmt.Sprint("town", i/3) }},
		"town by town":        {600, 1, 2, func(i int) string { return fmt.Sprint("fr/town", i/150) }},
		"countries":           {300, 0, 2, func(i int) string { return fmt.Sprint("land", i/100, "/town", i%7) }},
		"only two towns":      {40, 0, 3, func(i int) string { return fmt.Sprint("town", i/20) }},
		"a few homes abroad":  {300, 1, 2, func(i int) string { return fmt.Sprint("land", max(i-296, 0), "/town", i%5) }},
		"all in one building": {20, 0, 5, func(int) string { return "here" }},
	} {
		w := newWorld(t, c.homes, Code{3, 5})
		for i := range w.homes {
			w.homes[i].Location = Location(c.label(i))
		}
		w.planAll()
		w.home(2).Standing = Removed
		w.planAll()
		for _, set := range w.sets() {
			inPlace := map[string]int{}
			for _, id := range set {
				inPlace[w.home(id).Location.places()[c.depth]]++
			}
			if extremes(inPlace)[1] > c.limit {
				t.Fatalf("%s: %v", name, inPlace)
			}
		}
		if _, load := meetings(w.sets()); len(w.sets()) != c.homes || extremes(load)[1] > 5*5 {
			t.Errorf("%s: %d groups, load %v", name, len(w.sets()), extremes(load))
		}
	}
}

func TestHomesShortOfSpaceComeLast(t *testing.T) {
	for homes, used := range map[int]bool{6: true, 7: false} {
		w := newWorld(t, homes, Code{3, 5})
		w.home(2).Free = 1 << 20
		if w.expect(Open); w.current(1).names(2) != used {
			t.Errorf("%d homes: %v", homes, holdersOf(w.current(1)))
		}
	}
}

func BenchmarkPlan(b *testing.B) {
	for _, homes := range []int{1000, 10000} {
		w := newWorld(b, homes, Code{})
		for i := range w.homes {
			w.homes[i].Location = Location(fmt.Sprint("fr/town", i*20/homes, "/street", i/10))
		}
		c := NewCircle(w.homes, w.policy)
		w.planAll()
		b.Run(fmt.Sprint("index/", homes), func(b *testing.B) {
			for b.Loop() {
				NewCircle(w.homes, w.policy)
			}
		})
		for name, groups := range map[string]map[HomeID][]Group{"first": nil, "steady": w.groups} {
			b.Run(fmt.Sprint(name, "/", homes), func(b *testing.B) {
				for i := 0; b.Loop(); i++ {
					owner := HomeID(i%homes + 1)
					c.Plan(owner, groups[owner])
				}
			})
		}
	}
}
