package sim

import (
	"math"
	"math/rand/v2"
	"slices"
	"sort"

	"github.com/porch-backup/porch/model"
)

// Rescuer is a rule by which managers copy items to stable storage.
type Rescuer string

// The rules that the paper on endangered components compares.
const (
	// NoRescue copies nothing.
	NoRescue Rescuer = "no replication"
	// FullRescue has each manager copy all that its tenants have.
	FullRescue Rescuer = "full replication"
	// SingleRescue stores one copy of every item, with the first manager that has it.
	SingleRescue Rescuer = "one copy of everything"
	// QueueRescue copies the tail of a manager's index, by all queries it hears.
	QueueRescue Rescuer = "queue monitoring"
	// LocalRescue does so by its own tenants' queries alone.
	LocalRescue Rescuer = "local monitoring"
	// Predictor copies those of the tail that a random walk finds few copies of.
	Predictor Rescuer = "predictor"
)

// Endangered is the experiment on keeping rare items. Each tenant hangs on one
// manager. At each step a random tenant comes back if it is offline, and
// otherwise fetches a copy of an item and may then go offline.
type Endangered struct {
	Seed                     uint64
	Tenants, Managers, Items int
	Queries                  int
	// Churn is the chance of going offline after a query.
	Churn float64
	// Tail is the share of its index that a manager suspects.
	Tail    float64
	Rescuer Rescuer
	// QuietRounds is the number of rounds before anybody goes offline.
	QuietRounds int
}

// EndangeredResult is what a rule preserved and cost.
type EndangeredResult struct {
	// Preserved is the share of items of which a copy was online at all times.
	Preserved float64
	// Stored counts the copies on stable storage, and Hops the walkers' messages.
	Stored, Hops int
	// TruePositives is the share of the endangered items that was stored, and FalsePositives
	// that of the others. An item is endangered if, at the end of some round, its online
	// tenants hung on at most one manager in a hundred.
	TruePositives, FalsePositives float64
}

const (
	managerLinks = 10
	// A walk should tell an item that one manager in a hundred has from one that
	// one in ten has, and be wrong once in twenty.
	rareShare, commonShare, walkError = 0.01, 0.1, 0.05
	// recordRounds is how long a walk's finding that an item is safe is believed.
	recordRounds = 4
)

type manager struct {
	links []int
	// hearers are the managers that its tenants' queries reach: all within two links.
	hearers []int
	// index lists what its tenants have ever had, in order of arrival.
	index []int
	// records is by item.
	records []record
}

type record struct {
	online, safeUntil int16
	indexed, stored   bool
}

type endangeredRun struct {
	Endangered
	walking  *rand.Rand
	managers []manager
	// queries counts, by item and then manager, the queries heard.
	queries [][]int32
	has     [][]int
	offline []bool
	// copies counts each item's copies that are online or stored.
	copies []int
	lost   []bool
	// stored marks the items that some manager has stored, and rare those that were endangered.
	stored, rare []bool
	result       EndangeredResult
}

// Run simulates the queries. Managers look at their indexes after each round of
// as many queries as there are tenants.
func (e Endangered) Run() EndangeredResult {
	r := e.start()
	rng := stream(e.Seed, 2)
	weights := make([]float64, e.Items)
	for i, sum := 0, 0.0; i < e.Items; i++ {
		sum += 1 / float64(i+1)
		weights[i] = sum
	}
	for query := 0; query < e.Queries; {
		tenant := rng.IntN(e.Tenants)
		if r.offline[tenant] {
			r.setOffline(tenant, false)
			continue
		}
		r.query(tenant, sort.SearchFloat64s(weights, rng.Float64()*weights[e.Items-1]))
		if leaves := rng.Float64() < e.Churn; leaves && query >= e.Tenants*e.QuietRounds {
			r.setOffline(tenant, true)
		}
		if query++; query%e.Tenants == 0 {
			r.noteRare()
			r.inspect(int16(query / e.Tenants))
		}
	}
	kept := slices.DeleteFunc(r.lost, func(lost bool) bool { return lost })
	r.result.Preserved = ratio(len(kept), e.Items)
	r.result.TruePositives = r.storedShare(true)
	r.result.FalsePositives = r.storedShare(false)
	return r.result
}

// noteRare records the ground truth, which no manager knows.
func (r *endangeredRun) noteRare() {
	managers := make([]int, r.Items)
	for _, m := range r.managers {
		for _, item := range m.index {
			if m.records[item].online > 0 {
				managers[item]++
			}
		}
	}
	for item, count := range managers {
		if float64(count) <= max(1, rareShare*float64(r.Managers)) {
			r.rare[item] = true
		}
	}
}

// storedShare returns the share that was stored of the endangered items, or of the others.
func (r *endangeredRun) storedShare(endangered bool) float64 {
	stored, all := 0, 0
	for item, rare := range r.rare {
		if rare != endangered {
			continue
		}
		all++
		if r.stored[item] {
			stored++
		}
	}
	return ratio(stored, max(all, 1))
}

// start links the managers and deals the first copies: by Zipf's law with an
// exponent of 0.7, down to one copy of the rarest item.
func (e Endangered) start() *endangeredRun {
	r := &endangeredRun{Endangered: e, walking: stream(e.Seed, 1), managers: make([]manager, e.Managers),
		has: make([][]int, e.Tenants), offline: make([]bool, e.Tenants), copies: make([]int, e.Items), lost: make([]bool, e.Items),
		stored: make([]bool, e.Items), rare: make([]bool, e.Items)}
	rng := stream(e.Seed, 0)
	for range managerLinks / 2 {
		ring := rng.Perm(e.Managers)
		for i, a := range ring {
			b := ring[(i+1)%len(ring)]
			r.managers[a].links = append(r.managers[a].links, b)
			r.managers[b].links = append(r.managers[b].links, a)
		}
	}
	for i := range r.managers {
		m := &r.managers[i]
		m.records = make([]record, e.Items)
		m.hearers = []int{i}
		if e.Rescuer != LocalRescue {
			for _, link := range m.links {
				m.hearers = append(append(m.hearers, link), r.managers[link].links...)
			}
			m.hearers = slices.Compact(slices.Sorted(slices.Values(m.hearers)))
		}
	}
	for range e.Items {
		r.queries = append(r.queries, make([]int32, e.Managers))
	}
	// In random order, or an index's order would give away which items are rare.
	for _, item := range rng.Perm(e.Items) {
		copies := int(math.Round(math.Pow(float64(e.Items)/float64(item+1), 0.7)))
		for _, tenant := range sample(rng, e.Tenants, min(copies, e.Tenants), -1) {
			r.give(tenant, item)
		}
	}
	return r
}

func (r *endangeredRun) managerOf(tenant int) *manager { return &r.managers[tenant%r.Managers] }

func (r *endangeredRun) give(tenant, item int) {
	m := r.managerOf(tenant)
	r.has[tenant] = append(r.has[tenant], item)
	r.copies[item]++
	if m.records[item].online++; !m.records[item].indexed {
		m.records[item].indexed = true
		m.index = append(m.index, item)
		isFirstCopy := r.Rescuer == SingleRescue && !r.stored[item]
		if r.Rescuer == FullRescue || isFirstCopy {
			r.store(m, item)
		}
	}
}

func (r *endangeredRun) store(m *manager, item int) {
	m.records[item].stored = true
	r.stored[item] = true
	r.copies[item]++
	r.result.Stored++
}

func (r *endangeredRun) query(tenant, item int) {
	for _, hearer := range r.managerOf(tenant).hearers {
		r.queries[item][hearer]++
	}
	if r.copies[item] > 0 && !slices.Contains(r.has[tenant], item) {
		r.give(tenant, item)
	}
}

func (r *endangeredRun) setOffline(tenant int, offline bool) {
	r.offline[tenant] = offline
	change := 1
	if offline {
		change = -1
	}
	for _, item := range r.has[tenant] {
		r.managerOf(tenant).records[item].online += int16(change)
		if r.copies[item] += change; r.copies[item] == 0 {
			r.lost[item] = true
		}
	}
}

func (r *endangeredRun) inspect(round int16) {
	if r.Rescuer == NoRescue || r.Rescuer == FullRescue || r.Rescuer == SingleRescue {
		return
	}
	hops, threshold, _ := model.SampleSize(rareShare, commonShare, walkError, walkError, 1000)
	for id := range r.managers {
		m := &r.managers[id]
		scores := make([]int32, len(m.index))
		for i, item := range m.index {
			scores[i] = r.queries[item][id]
		}
		for _, i := range model.Suspects(scores, r.Tail) {
			item := m.index[i]
			switch rec := &m.records[item]; {
			case rec.stored || rec.online == 0 || round < rec.safeUntil:
			case r.Rescuer != Predictor || r.walk(id, item, round, model.Walk[int]{Threshold: threshold, Hops: hops}):
				r.store(m, item)
			default:
				rec.safeUntil = round + recordRounds
			}
		}
	}
}

// walk reports whether the item is endangered. A copy on stable storage is
// enough alone, and so is another manager's fresh finding that the item is safe.
func (r *endangeredRun) walk(from, item int, round int16, w model.Walk[int]) bool {
	for at, more := from, true; more; at, more = w.Next(r.managers[at].links, r.walking.IntN) {
		rec := r.managers[at].records[item]
		count := int(rec.online)
		if rec.stored || round < rec.safeUntil {
			count = w.Threshold
		}
		w.Visit(at, count)
		r.result.Hops++
	}
	return w.Endangered()
}
