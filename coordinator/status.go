package coordinator

import (
	"cmp"
	"slices"

	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/model"
)

// Status is the state of a circle, for its operator. The JSON names are an
// interface: add to them, and never change one.
type Status struct {
	Summary
	Members []HomeStatus `json:"members"`
}

// Summary is the circle as a whole.
type Summary struct {
	Circle identity.Key `json:"circle"`
	// Root appoints the signing keys. Term is 0 while the first of them signs.
	Root        identity.Key `json:"root"`
	Term        uint32       `json:"term"`
	Homes       int          `json:"homes"`
	HomesOnline int          `json:"homes_online"`
	Groups      int          `json:"groups"`
	// GroupsAtRisk have a slot that is lost, blocks that wait for repair, or fewer
	// than k holders online.
	GroupsAtRisk int `json:"groups_at_risk"`
	// RepairBacklog counts the blocks that wait for repair.
	RepairBacklog int   `json:"repair_backlog_blocks"`
	FreeBytes     int64 `json:"free_bytes"`
	HeldBytes     int64 `json:"held_bytes"`
	// Versions and Reachability count the homes that are online.
	Versions     []Count `json:"versions"`
	Reachability []Count `json:"nats"`
	// Policy is the version of the policy, or 0, and PolicyApplied the online homes
	// that have applied it.
	Policy        uint64 `json:"policy_version"`
	PolicyApplied int    `json:"policy_applied"`
	// These count the blocks that gateways have fetched for restores and repairs.
	// HomesShare is nil until they have fetched any.
	ReadFromHomes int64    `json:"read_from_homes_bytes"`
	ReadFromDepot int64    `json:"read_from_depot_bytes"`
	HomesShare    *float64 `json:"homes_share"`

	Coordinators []CoordinatorStatus `json:"coordinators"`
	Work
}

// Work is what one coordinator has done since it started.
type Work struct {
	Heartbeats     int64 `json:"heartbeats"`
	StoreCommits   int64 `json:"store_commits"`
	StoreConflicts int64 `json:"store_conflicts"`
	// StoreFault says why the store takes no changes.
	StoreFault string `json:"store_fault,omitempty"`
	// Connected counts the gateways that send their heartbeats here.
	Connected int `json:"connected"`
}

// Count is how many homes have something in common.
type Count struct {
	Name  string `json:"name"`
	Homes int    `json:"homes"`
}

// CoordinatorStatus is one coordinator, as the one that was asked sees it.
type CoordinatorStatus struct {
	Key       identity.Key `json:"key"`
	Addresses []string     `json:"addresses"`
	Self      bool         `json:"self"`
	Alive     bool         `json:"alive"`
	// Fit is set if it has its store, and has heard from the others.
	Fit bool `json:"fit"`
	// Groups counts those of which it is the master.
	Groups int `json:"groups"`
}

// Fit reports whether this coordinator can do all of its work.
func (c *Coordinator) Fit() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.cluster.fitLocked(c.self)
}

// Status reads memory only.
func (c *Coordinator) Status() Status {
	status := Status{Members: []HomeStatus{}}
	status.Summary = c.Survey(func(h HomeStatus) { status.Members = append(status.Members, h) })
	return status
}

// Survey visits the homes in order, and sums them up. It lets heartbeats through
// between two homes, so the sums are not of one instant.
func (c *Coordinator) Survey(visit func(HomeStatus)) Summary {
	c.mu.Lock()
	homes := c.known()
	masters := c.cluster.mastersLocked()
	s := c.summaryLocked()
	c.mu.Unlock()
	versions := map[string]int{}
	reachability := map[string]int{}
	mastered := map[identity.Key]int{}
	for _, h := range homes {
		c.mu.Lock()
		home := c.homeStatusLocked(h, masters)
		removed := h.member().Standing == model.Removed
		if h.online && h.via == nil {
			s.Connected++
		}
		c.mu.Unlock()
		if removed {
			continue
		}
		s.Homes++
		s.FreeBytes += home.FreeBytes
		s.HeldBytes += home.HeldBytes
		s.Groups += len(home.Groups)
		mastered[home.Master] += len(home.Groups)
		for _, g := range home.Groups {
			s.RepairBacklog += g.MissingBlocks
			if g.AtRisk {
				s.GroupsAtRisk++
			}
		}
		if home.Online {
			s.HomesOnline++
			versions[home.Version]++
			reachability[string(home.NAT)]++
			if s.Policy != 0 && home.Policy == s.Policy {
				s.PolicyApplied++
			}
		}
		visit(home)
	}
	s.Versions = counts(versions)
	s.Reachability = counts(reachability)
	for i, other := range s.Coordinators {
		s.Coordinators[i].Groups = mastered[other.Key]
	}
	return s
}

func (c *Coordinator) summaryLocked() Summary {
	reads := c.presence.reads
	s := Summary{
		Circle: c.cfg.Keys.Circle, Root: c.trustLocked().Root, Term: c.cfg.Keys.Term.Generation, Policy: c.policy.Version,
		ReadFromHomes: reads.Homes, ReadFromDepot: reads.Depot,
		Work: Work{Heartbeats: c.heartbeats.Load(), StoreCommits: c.commits.Load(), StoreConflicts: c.conflicts.Load()},
	}
	if all := reads.Homes + reads.Depot; all > 0 {
		s.HomesShare = new(float64(reads.Homes) / float64(all))
	}
	if c.storeFault != nil {
		s.StoreFault = c.storeFault.Error()
	}
	for _, other := range c.charter.Charter.Coordinators {
		s.Coordinators = append(s.Coordinators, CoordinatorStatus{
			Key: other.Key, Addresses: other.Addrs, Self: other.Key == c.self,
			Alive: c.cluster.aliveLocked(other.Key), Fit: c.cluster.fitLocked(other.Key),
		})
	}
	return s
}

// maxCounts keeps gateways from inventing metrics without end.
const maxCounts = 20

// counts puts the commonest first, and the rarest together.
func counts(homes map[string]int) []Count {
	all := []Count{}
	for name, n := range homes {
		all = append(all, Count{name, n})
	}
	slices.SortFunc(all, func(a, b Count) int { return cmp.Or(b.Homes-a.Homes, cmp.Compare(a.Name, b.Name)) })
	for len(all) > maxCounts {
		last := len(all) - 1
		all = append(all[:last-1], Count{"(others)", all[last-1].Homes + all[last].Homes})
	}
	return all
}
