package sim

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/porch-backup/porch/model"
)

// Layout is a way of placing data on nodes, of which every third is in the
// backup tier, on another site.
type Layout struct {
	Name string
	Code model.Code
	// TakesScatter is false for a layout that has a scatter width of its own.
	TakesScatter bool
	// compresses marks PMCR's compression of the third copy of warm and cold data.
	compresses bool
	sets       func(rng *rand.Rand, nodes, scatter int) [][]int
}

func inBackupTier(node int) bool { return node%3 == 2 }

var threeCopies = model.Code{K: 1, N: 3}

// The layouts of three copies that the paper on PMCR compares. Each node has so
// many chunks that every set which a layout allows holds some.
var (
	// Window puts a chunk on a node and on any two of the scatter nodes after it.
	Window = Layout{Name: "random", Code: threeCopies, TakesScatter: true, sets: func(_ *rand.Rand, nodes, scatter int) (sets [][]int) {
		for first := range nodes {
			for a := 1; a <= scatter; a++ {
				for b := a + 1; b <= scatter; b++ {
					sets = append(sets, []int{first, (first + a) % nodes, (first + b) % nodes})
				}
			}
		}
		return sets
	}}
	// Copyset cuts random permutations of the nodes into sets.
	Copyset = Layout{Name: "copyset", Code: threeCopies, TakesScatter: true, sets: func(rng *rand.Rand, nodes, scatter int) (sets [][]int) {
		for range scatter / 2 {
			sets = slices.AppendSeq(sets, slices.Chunk(rng.Perm(nodes)[:nodes/3*3], 3))
		}
		return sets
	}}
	// Tiered does the same with two nodes of the primary tier and one of the backup tier.
	Tiered = Layout{Name: "tiered", Code: threeCopies, TakesScatter: true, sets: func(rng *rand.Rand, nodes, scatter int) (sets [][]int) {
		for range scatter / 2 {
			primary, backup := rng.Perm(nodes/3*2), rng.Perm(nodes/3)
			for i, b := range backup {
				p, q := primary[2*i], primary[2*i+1]
				sets = append(sets, []int{p/2*3 + p%2, q/2*3 + q%2, 3*b + 2})
			}
		}
		return sets
	}}
	// PMCR uses a block design, whose third column is the backup tier.
	PMCR = Layout{Name: "PMCR", Code: threeCopies, TakesScatter: true, compresses: true, sets: func(_ *rand.Rand, nodes, scatter int) [][]int {
		return model.Copysets(nodes, 3, scatter)
	}}
)

// Planned is Porch's placement: the groups that the planner opens when every
// node is an owner.
func Planned(code model.Code) Layout {
	return Layout{Name: fmt.Sprint("Porch ", code), Code: code, sets: func(_ *rand.Rand, nodes, _ int) [][]int {
		_, groups := planGroups(nodes, model.Home{Availability: 1, Asks: code}, 0, func(h *model.Home) {
			if inBackupTier(int(h.ID - 1)) {
				h.Tier = model.TierBackup
			}
		})
		return groups
	}}
}

// Scattered gives every owner a group of random holders.
func Scattered(code model.Code) Layout {
	return Layout{Name: fmt.Sprint("random ", code), Code: code, sets: func(rng *rand.Rand, nodes, _ int) (sets [][]int) {
		for owner := range nodes {
			sets = append(sets, sample(rng, nodes, code.N, owner))
		}
		return sets
	}}
}

// Cost returns the bytes stored per byte of data, and those fetched per byte
// that is rebuilt. Compression leaves the given share of a copy's size; objects
// are equally large, and read with a Zipf distribution.
func (l Layout) Cost(compressed float64) (storage, repair float64) {
	storage, repair = l.Code.Cost(), float64(l.Code.K)
	if l.compresses {
		objects := make([]model.Popularity, 10000)
		for i := range objects {
			objects[i] = objects[i].Next(len(objects) / (i + 1))
		}
		for _, class := range model.Classify(objects) {
			if class != model.Hot {
				storage -= (1 - compressed) / float64(len(objects))
			}
		}
	}
	return storage, repair
}

// Copysets is the experiment in which a share of the nodes fail at once.
type Copysets struct {
	Seed           uint64
	Nodes, Scatter int
	Layout         Layout
	Failing        float64
	// OneSite confines the failures to the primary tier's site.
	OneSite bool
	// Trials is the most that are run. A run ends sooner once it has seen enough
	// losses to know their probability within about 5%.
	Trials int
}

// CopysetsResult is the chance that such a failure loses any data at all.
type CopysetsResult struct {
	Sets           int
	Trials, Losses int
	// Formula takes the sets as independent, and the failures as anywhere.
	Formula float64
}

// Run draws the failures.
func (c Copysets) Run() CopysetsResult {
	const enoughLosses = 400
	rng := stream(c.Seed, 0)
	sets := c.Layout.sets(rng, c.Nodes, c.Scatter)
	for _, set := range sets {
		slices.Sort(set)
	}
	slices.SortFunc(sets, slices.Compare)
	sets = slices.CompactFunc(sets, slices.Equal)
	setsOf := make([][]int32, c.Nodes)
	for i, set := range sets {
		for _, node := range set {
			setsOf[node] = append(setsOf[node], int32(i))
		}
	}
	var exposed []int
	for node := range c.Nodes {
		if !c.OneSite || !inBackupTier(node) {
			exposed = append(exposed, node)
		}
	}
	failing := min(int(math.Round(c.Failing*float64(c.Nodes))), len(exposed))
	one := model.LossAtOnce(c.Layout.Code, c.Nodes, failing)
	result := CopysetsResult{Sets: len(sets), Formula: model.AnyOf(one, float64(len(sets)))}
	// A set's mark is the trial's base plus its failures, so marks need no clearing.
	marks := make([]int32, len(sets))
	fatal := int32(c.Layout.Code.Spare() + 1)
	for base := int32(0); result.Trials < c.Trials && result.Losses < enoughLosses; base += fatal {
		result.Trials++
	trial:
		for i := range failing {
			j := i + rng.IntN(len(exposed)-i)
			exposed[i], exposed[j] = exposed[j], exposed[i]
			for _, set := range setsOf[exposed[i]] {
				if marks[set] = max(marks[set], base) + 1; marks[set] == base+fatal {
					result.Losses++
					break trial
				}
			}
		}
	}
	return result
}
