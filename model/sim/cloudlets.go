package sim

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/porch-backup/porch/model"
)

// Cloudlets is the experiment on whole copies kept by peers beside a server.
// Peers leave for good and are replaced by newcomers; every hour, each object's
// master counts its copies and makes up the shortfall on online peers.
type Cloudlets struct {
	Seed           uint64
	Peers, Objects int
	Class          Class
	// Lifetime is a peer's mean time until it leaves.
	Lifetime time.Duration
	// Server is the server's availability. Its outages are eight hours long and evenly spaced.
	Server float64
	Copies int
	// Judge is how a master counts; the zero Judge is [model.EstimateAlive].
	Judge Judge
	// The run measures Days, after as many in which the circle learns.
	Days int
}

// CloudletsResult holds shares and means over the measured hours and the objects.
type CloudletsResult struct {
	// The availability of an object from the server, from peers, and from either.
	Server, Peers, Either float64
	// Copies is the mean number on peers that have not left.
	Copies float64
	// Exact, Under and Over compare the master's count with that number.
	Exact, Under, Over float64
	// PeerReads is the share of reads that peers serve. Reads come from the peers online.
	PeerReads float64
	// Repairs is the copies made per object and month.
	Repairs float64
	// Hourly has the share of objects available from peers in each measured hour,
	// and ServerUp the server's state.
	Hourly   []float64
	ServerUp []bool
}

const cloudletsOutageHours = 8

// peer is one life in a seat, which a newcomer takes when it ends.
type peer struct {
	online, gone bool
	// f is the chance, in the master's eyes, that it is gone.
	f      float64
	away   time.Duration
	seat   int
	leaves float64
}

type cloudletsRun struct {
	Cloudlets
	rng      *rand.Rand
	seats    []timeline
	peers    []peer
	online   []int32
	liveness model.Liveness
}

// Run simulates the experiment hour by hour.
func (c Cloudlets) Run() CloudletsResult {
	hours := c.Days * hoursPerDay
	r := cloudletsRun{Cloudlets: c, rng: stream(c.Seed, 1), seats: c.Class.timelines(stream(c.Seed, 0), c.Peers, float64(2*hours))}
	for seat := range r.seats {
		r.arrive(seat, 0)
	}
	var result CloudletsResult
	var reads float64
	objects := make([][]int32, c.Objects)
	placing := stream(c.Seed, 2)
	for hour := range 2 * hours {
		r.listen(float64(hour))
		n := r.maintain(objects, placing)
		if hour < hours {
			continue
		}
		up := math.Mod(float64(hour), cloudletsOutageHours/(1-c.Server)) >= cloudletsOutageHours
		served := ratio(n.available, c.Objects)
		result.Hourly = append(result.Hourly, served)
		result.ServerUp = append(result.ServerUp, up)
		add := func(sum *float64, count int) { *sum += ratio(count, c.Objects) / float64(hours) }
		add(&result.Peers, n.available)
		if up {
			add(&result.Server, c.Objects)
			add(&result.Either, c.Objects)
		} else {
			add(&result.Either, n.available)
		}
		add(&result.Copies, n.alive)
		add(&result.Under, n.under)
		add(&result.Over, n.over)
		add(&result.Repairs, n.made*hoursPerMonth)
		result.PeerReads += served * float64(len(r.online))
		reads += float64(len(r.online))
	}
	result.Exact = 1 - result.Under - result.Over
	result.PeerReads = ratio(result.PeerReads, reads)
	return result
}

func (r *cloudletsRun) arrive(seat int, now float64) {
	r.peers = append(r.peers, peer{seat: seat, leaves: now + r.Lifetime.Hours()*r.rng.ExpFloat64()})
}

func (r *cloudletsRun) listen(now float64) {
	const goneAfter = model.DefaultGoneAfter
	r.online = r.online[:0]
	for i, p := range r.peers {
		if !p.gone && now >= p.leaves {
			r.peers[i].gone = true
			r.arrive(p.seat, now)
		}
	}
	for i := range r.peers {
		p := &r.peers[i]
		if p.online = !p.gone && r.seats[p.seat].online(now); p.online {
			if p.away < goneAfter {
				r.liveness.Observe(p.away, goneAfter)
			}
			p.away = 0
			r.online = append(r.online, int32(i))
		} else if p.away += time.Hour; p.away == goneAfter {
			r.liveness.Observe(p.away, goneAfter)
		}
		switch {
		case r.Judge == Judge{}:
			p.f = r.liveness.F(p.away, goneAfter)
		case r.Judge.Oracle && p.gone, !r.Judge.Oracle && p.away >= r.Judge.Timeout:
			p.f = 1
		default:
			p.f = 0
		}
	}
}

// census sums over the objects.
type census struct{ available, alive, under, over, made int }

func (r *cloudletsRun) maintain(objects [][]int32, rng *rand.Rand) (n census) {
	var f []float64
	for i, holders := range objects {
		online := 0
		alive := 0
		expired := false
		f = f[:0]
		for _, id := range holders {
			p := &r.peers[id]
			switch {
			case p.online:
				online++
			case p.f < 1:
				f = append(f, p.f)
			case p.gone && p.away > model.DefaultGoneAfter:
				expired = true
			}
			if !p.gone {
				alive++
			}
		}
		if expired {
			holders = slices.DeleteFunc(holders, func(id int32) bool { return r.peers[id].gone && r.peers[id].away > model.DefaultGoneAfter })
		}
		count := model.EstimateAlive(online, f)
		n.available += min(online, 1)
		n.alive += alive
		switch cmp.Compare(count, alive) {
		case -1:
			n.under++
		case 1:
			n.over++
		}
		for tries := 0; count < r.Copies && tries < len(r.online); tries++ {
			if id := r.online[rng.IntN(len(r.online))]; !slices.Contains(holders, id) {
				holders = append(holders, id)
				count++
				n.made++
			}
		}
		objects[i] = holders
	}
	return n
}
