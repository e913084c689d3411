package sim

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"slices"

	"github.com/porch-backup/porch/model"
)

// Scheme is a way of getting blocks from one home's computer to another's.
type Scheme struct {
	Name string
	// Gateways buffer blocks at both ends; without them, both computers must be on.
	Gateways bool
	// CDN takes blocks while no holder can.
	CDN bool
	// Order makes the scheme Porch's: the planner chooses the code and the holders,
	// and Order the blocks to send. Without it the code is the smallest that meets
	// the target, holders are random, and all blocks that can be sent share the uplink.
	Order Order
}

// The four schemes of the paper on gateway-assisted backup.
var (
	P2P   = Scheme{Name: "P2P"}
	CDNA  = Scheme{Name: "CDNA", CDN: true}
	GWA   = Scheme{Name: "GWA", Gateways: true}
	GWCDN = Scheme{Name: "GW&CDN", Gateways: true, CDN: true}
)

// Send is a block of a backup whose holder can be reached.
type Send struct {
	// Archive numbers the archives in order of arrival.
	Archive int
	Code    model.Code
	// Placed counts the archive's blocks that are already with their holders.
	Placed int
}

// Order returns the index of the block to send next.
type Order func(ready []Send) int

// Gateways is the experiment on time to back up, offload and restore. Each node
// is a computer behind a router; only uplinks limit transfers.
type Gateways struct {
	Seed               uint64
	Nodes              int
	Computers, Routers Class
	Scheme             Scheme
	K                  int
	Target             float64
	// Archive is the mean size in bytes; the deviation is 12.8% of it.
	Archive float64
	// Uplink is in bytes per second.
	Uplink float64
	// Backups and Restores are a node's requests per month. They are made during
	// the first Days and followed for FollowHours more.
	Backups, Restores float64
	Days, FollowHours int
	// OnlineHolders draws a backup's random holders among the computers that are
	// on at the time, where the paper says among all.
	OnlineHolders bool
}

// GatewaysResult has a sample, in hours, for each request.
type GatewaysResult struct {
	Code model.Code
	// Availability is the computers' measured share of time online.
	Availability float64
	// Offsite waits for k blocks to leave the home, Backup for all that the target
	// needs, and Offload for all n to be on computers.
	Offsite, Backup, Offload Samples
	// Restore waits for k blocks that had been offloaded.
	Restore Samples
	// Buffer has the most bytes that each gateway held.
	Buffer Samples
	// Waiting has, for each block that reached a gateway whose computer was off,
	// the blocks already waiting there; -1 if the computer was on.
	Waiting Samples
}

// request is one backup or restore.
type request struct {
	id, owner int
	restore   bool
	at, block float64
	// delivered counts the blocks that reached their destination; onCDN, the CDN.
	delivered, onCDN int
	// The times at which it reached each stage.
	offsite, done, offloaded float64
}

type gatewaysRun struct {
	Gateways
	code    model.Code
	horizon float64
	nodes   []node
	queue   queue
	// groups has each owner's holders, under Porch's scheme.
	groups [][]int
	// peersNeeded[s] is the blocks on peers that meet the target beside s on the CDN.
	peersNeeded []int
	requests    []*request
	waiting     []float64
}

// Run simulates the experiment event by event.
func (g Gateways) Run() (GatewaysResult, error) {
	r := &gatewaysRun{Gateways: g, horizon: float64(g.Days)*hoursPerDay + float64(g.FollowHours)}
	if err := r.chooseCode(); err != nil {
		return GatewaysResult{}, err
	}
	result := GatewaysResult{Code: r.code}
	computers := g.Computers.timelines(stream(g.Seed, 0), g.Nodes, r.horizon)
	routers := g.Routers.timelines(stream(g.Seed, 1), g.Nodes, r.horizon)
	for i, computer := range computers {
		n := node{computer: computer, reachable: computer}
		if g.Scheme.Gateways {
			n.reachable = computer.or(routers[i])
		}
		r.nodes = append(r.nodes, n)
		result.Availability += computer.share(float64(g.Days)*hoursPerDay) / float64(g.Nodes)
	}
	r.drawRequests()
	r.play()
	r.collect(&result)
	return result, nil
}

func (r *gatewaysRun) chooseCode() error {
	p := r.Computers.Availability
	for onCDN := range r.K {
		n, ok := model.SmallestN(r.K-onCDN, p, r.Target, r.Nodes-1)
		if !ok {
			return fmt.Errorf("%d nodes are too few for k = %d at an availability of %.3g%%; simulate more nodes", r.Nodes, r.K, 100*p)
		}
		r.peersNeeded = append(r.peersNeeded, n)
	}
	r.peersNeeded = append(r.peersNeeded, 0)
	r.code = model.Code{K: r.K, N: r.peersNeeded[0]}
	if r.Scheme.Order != nil {
		r.code, r.groups = planGroups(r.Nodes, model.Home{Availability: p}, r.Target, nil)
	}
	return nil
}

// planGroups opens a group for each of so many homes like the given one, after
// adjust, if any, has changed them. It returns the holders, numbered from 0.
func planGroups(nodes int, like model.Home, target float64, adjust func(*model.Home)) (code model.Code, groups [][]int) {
	homes := make([]model.Home, nodes)
	for i := range homes {
		homes[i] = like
		homes[i].ID = model.HomeID(i + 1)
		homes[i].Free = 1 << 50
		if adjust != nil {
			adjust(&homes[i])
		}
	}
	circle := model.NewCircle(homes, model.Policy{Target: target})
	groups = make([][]int, nodes)
	for i, h := range homes {
		for _, c := range circle.Plan(h.ID, nil).Changes {
			code = c.Code
			for _, id := range c.Holders {
				groups[i] = append(groups[i], int(id-1))
			}
		}
	}
	return code, groups
}

// drawRequests makes each node's requests, at random moments of its time online.
func (r *gatewaysRun) drawRequests() {
	rng := stream(r.Seed, 2)
	gap := hoursPerMonth * r.Computers.Availability / (r.Backups + r.Restores)
	for owner, n := range r.nodes {
		for t := gap * rng.ExpFloat64(); t < float64(r.Days)*hoursPerDay; t += gap * rng.ExpFloat64() {
			size := r.Archive * max(1+0.128*rng.NormFloat64(), 0.01)
			restore := rng.Float64()*(r.Backups+r.Restores) < r.Restores
			if n.computer.online(t) {
				r.requests = append(r.requests, &request{owner: owner, restore: restore, at: t,
					block: size / float64(r.code.K), offsite: never, done: never})
			}
		}
	}
	slices.SortStableFunc(r.requests, func(a, b *request) int { return cmp.Compare(a.at, b.at) })
}

func (r *gatewaysRun) holders(rng *rand.Rand, q *request) []int {
	if r.groups != nil {
		return r.groups[q.owner]
	}
	if !r.OnlineHolders || q.restore {
		return sample(rng, r.Nodes, r.code.N, q.owner)
	}
	var on, off []int
	for _, i := range rng.Perm(r.Nodes) {
		switch {
		case len(on) == r.code.N:
			return on
		case i == q.owner:
		case r.nodes[i].computer.online(q.at):
			on = append(on, i)
		default:
			off = append(off, i)
		}
	}
	return append(on, off...)[:r.code.N]
}

// sample draws so many distinct numbers below n, other than except.
func sample(rng *rand.Rand, n, count, except int) []int {
	drawn := make([]int, 0, count)
	for len(drawn) < count {
		if i := rng.IntN(n); i != except && !slices.Contains(drawn, i) {
			drawn = append(drawn, i)
		}
	}
	return drawn
}

func (r *gatewaysRun) collect(result *GatewaysResult) {
	var offsite, backup, offload, restore, buffer []float64
	for _, q := range r.requests {
		// Every request is followed equally long, so that none is favoured by its date.
		since := func(t float64) float64 {
			if t-q.at > float64(r.FollowHours) {
				return never
			}
			return t - q.at
		}
		if q.restore {
			restore = append(restore, since(q.done))
			continue
		}
		if q.delivered < r.code.N {
			q.offloaded = never
			r.hold(q.owner, q.at, never, q.block*float64(r.code.K))
		}
		offsite = append(offsite, since(q.offsite))
		backup = append(backup, since(q.done))
		offload = append(offload, since(q.offloaded))
	}
	for _, n := range r.nodes {
		buffer = append(buffer, n.peak())
	}
	result.Offsite = sorted(offsite)
	result.Backup = sorted(backup)
	result.Offload = sorted(offload)
	result.Restore = sorted(restore)
	result.Buffer = sorted(buffer)
	result.Waiting = sorted(r.waiting)
}
