package admin

import (
	"net/http"

	"github.com/porch-backup/porch/internal/prom"
)

// metrics names no home, so it needs no token.
func (a *API) metrics(w http.ResponseWriter, r *http.Request) {
	const p = "porch_coordinator_"
	var t prom.Text
	f := a.fleet()
	t.Gauge(p+"build_info", "The coordinator's version and circle.", "version", "circle").Int(1, f.Version, f.Circle.String())
	for _, g := range []struct {
		name, help string
		value      int
	}{
		{"homes", "Homes in the circle.", f.Homes},
		{"homes_online", "Homes whose heartbeats reach some coordinator.", f.HomesOnline},
		{"gateways_connected", "Gateways whose heartbeats come to this coordinator.", f.Connected},
		{"groups", "Open groups.", f.Groups},
		{"groups_at_risk", "Groups with a lost slot, blocks to repair, or fewer than k holders online.", f.GroupsAtRisk},
		{"repair_backlog_blocks", "Blocks that wait for repair.", f.RepairBacklog},
		{"policy_version", "Version of the fleet's policy, or 0.", int(f.Policy)},
		{"policy_applied_homes", "Online homes that have applied that version.", f.PolicyApplied},
	} {
		t.Gauge(p+g.name, g.help).Int(int64(g.value))
	}
	t.Gauge(p+"held_bytes", "Blocks that homes hold for each other.").Int(f.HeldBytes)
	t.Gauge(p+"free_bytes", "What is left of the homes' offers.").Int(f.FreeBytes)
	versions := t.Gauge(p+"homes_by_version", "Online homes, by the version of porchd.", "version")
	for _, c := range f.Versions {
		versions.Int(int64(c.Homes), c.Name)
	}
	nats := t.Gauge(p+"homes_by_nat", "Online homes, by what stands between them and the Internet.", "nat")
	for _, c := range f.Reachability {
		nats.Int(int64(c.Homes), c.Name)
	}
	fit := t.Gauge(p+"fit", "Whether a coordinator answers and has its store, as this one sees it.", "coordinator")
	for _, c := range f.Coordinators {
		fit.Bool(c.Fit, c.Key.String())
	}
	mastered := t.Gauge(p+"mastered_groups", "Groups by their master.", "coordinator")
	for _, c := range f.Coordinators {
		mastered.Int(int64(c.Groups), c.Key.String())
	}
	t.Gauge(p+"store_up", "Whether the store takes changes.").Bool(f.StoreFault == "")
	t.Counter(p+"heartbeats_total", "Heartbeats taken in.").Int(f.Heartbeats)
	t.Counter(p+"store_commits_total", "Writes to the store.").Int(f.StoreCommits)
	t.Counter(p+"store_conflicts_total", "Changes planned again because another coordinator was first.").Int(f.StoreConflicts)
	read := t.Counter(p+"read_bytes_total", "Blocks that gateways fetched for restores and repairs, by who served them.", "source")
	read.Int(f.ReadFromHomes, "homes")
	read.Int(f.ReadFromDepot, "depot")
	if d := f.Depot; d != nil {
		t.Gauge(p+"depot_up", "Whether the depot's storage answers.").Bool(d.Fault == "")
		t.Gauge(p+"depot_blocks", "Blocks in the depot, with its trash.").Int(d.Blocks)
		t.Gauge(p+"depot_bytes", "Their size.").Int(d.Bytes)
		t.Counter(p+"depot_received_bytes_total", "Blocks that this coordinator put into the depot.").Int(d.ReceivedBytes)
		t.Counter(p+"depot_served_bytes_total", "Blocks that this coordinator served from the depot.").Int(d.ServedBytes)
	}
	t.ServeHTTP(w, r)
}
