package sim

import (
	"fmt"
	"math"
	"slices"
	"testing"
	"time"

	"github.com/porch-backup/porch/internal/lab/need"
	"github.com/porch-backup/porch/model"
)

func duration(hours float64) time.Duration { return time.Duration(hours * float64(time.Hour)) }

func near(t *testing.T, what string, got, want, tolerance float64) {
	t.Helper()
	if !(math.Abs(got-want) <= tolerance) {
		t.Errorf("%s = %.5g, want %.5g ± %.2g", what, got, want, tolerance)
	}
}

func mustRun(t *testing.T, g Gateways) GatewaysResult {
	t.Helper()
	r, err := g.Run()
	if err != nil {
		t.Fatal(err)
	}
	return r
}

// Requests within a run share their holders' sessions, so the sampling error is
// taken from the spread between independent runs.
func TestExponentialSessionsAgreeWithTheMarkovModel(t *testing.T) {
	need.Time(t)
	t.Parallel()
	const runs = 12
	device := model.Device{Online: 12 * time.Hour, Offline: 12 * time.Hour}
	g := Gateways{Nodes: 400, Computers: Exponential(device.Online, device.Offline), Routers: AlwaysOn, Scheme: GWA,
		K: 16, Target: 0.7, Archive: 1, Uplink: 1e3, Backups: 1, Restores: 1, Days: 40, FollowHours: 300}
	var results []GatewaysResult
	for g.Seed = range runs {
		results = append(results, mustRun(t, g))
	}
	agree := func(what string, want float64, measure func(GatewaysResult) float64) {
		t.Helper()
		var sum, squares float64
		for _, r := range results {
			x := measure(r)
			sum, squares = sum+x, squares+x*x
		}
		standardError := math.Sqrt((squares - sum*sum/runs) / (runs - 1) / runs)
		near(t, what, sum/runs, want, min(4*standardError, 0.04))
	}
	k, n := results[0].Code.K, results[0].Code.N
	for _, hours := range []float64{30, 45, 60} {
		agree(fmt.Sprint("offloaded by ", hours), model.Availability(n, n, device.Seen(duration(hours))),
			func(r GatewaysResult) float64 { return r.Offload.Below(hours) })
	}
	for _, hours := range []float64{0.01, 1, 3} {
		agree(fmt.Sprint("restored by ", hours), model.Availability(k, n, device.Seen(duration(hours))),
			func(r GatewaysResult) float64 { return r.Restore.Below(hours) })
	}
	for _, blocks := range []int64{0, 1, 3} {
		agree(fmt.Sprint("overflow of ", blocks), device.Overflow(blocks, float64(n)*g.Backups/hoursPerMonth),
			func(r GatewaysResult) float64 { return 1 - r.Waiting.Below(float64(blocks)-0.5) })
	}
}

func quiet() Gateways {
	return Gateways{Seed: 1, Nodes: 100, Computers: AlwaysOn, Routers: AlwaysOn, K: 16, Target: 0.7,
		Archive: 1e9, Uplink: 66e3, Backups: 2, Days: 30, FollowHours: 500}
}

func TestTheUplinkSetsThePace(t *testing.T) {
	g := quiet()
	for _, g.Scheme = range []Scheme{P2P, CDNA, GWA, GWCDN} {
		near(t, g.Scheme.Name, mustRun(t, g).Backup.Quantile(0.5), 1e9/66e3/3600, 0.15)
	}
	g.Scheme = Scheme{Gateways: true, Order: func([]Send) int { return 0 }}
	r := mustRun(t, g)
	near(t, "offsite, one block at a time", r.Offsite.Quantile(0.5), 1e9/66e3/3600, 0.15)
	near(t, "safe at 16/25", r.Backup.Quantile(0.5), 25.0/16*1e9/66e3/3600, 0.2)
	near(t, "buffer", r.Buffer.Quantile(0.5), 1.05e9, 0.1e9)
}

func TestGatewaysAndACDNShortenBackups(t *testing.T) {
	g := quiet()
	g.Computers = Exponential(6*time.Hour, 12*time.Hour)
	results := map[string]GatewaysResult{}
	for _, g.Scheme = range []Scheme{P2P, CDNA, GWA} {
		results[g.Scheme.Name] = mustRun(t, g)
	}
	median := func(name string) float64 { return results[name].Backup.Quantile(0.5) }
	if !(median("GWA") < median("P2P")/2 && median("CDNA") < median("P2P")/2) {
		t.Errorf("P2P %v, CDNA %v, GWA %v", median("P2P"), median("CDNA"), median("GWA"))
	}
	near(t, "offload with a CDN", results["CDNA"].Offload.Quantile(0.9), results["P2P"].Offload.Quantile(0.9), 1e-6)
}

func TestTooFewNodesForTheCode(t *testing.T) {
	g := quiet()
	g.Computers = Daily(0.05)
	if _, err := g.Run(); err == nil {
		t.Error("placed 16 of over 300 blocks on 100 nodes")
	}
}

func TestClassesHaveTheirAvailability(t *testing.T) {
	const horizon = 2 * hoursPerYear
	for _, c := range []Class{Skype, Microsoft, Gateway, Households, AlwaysOn, Exponential(17*time.Hour, 7*time.Hour), Daily(0.27)} {
		sum := 0.0
		for _, l := range c.timelines(stream(1, 0), 200, horizon) {
			sum += l.share(horizon)
		}
		near(t, c.Name, sum/200, c.Availability, 0.04)
	}
}

func TestTimeline(t *testing.T) {
	l := merge([]span{{5, 6}, {1, 3}, {2, 4}, {8, 8}})
	if !slices.Equal(l, timeline{{1, 4}, {5, 6}}) || !slices.Equal(l.gaps(), timeline{{0, 1}, {4, 5}, {6, never}}) {
		t.Errorf("%v has the gaps %v", l, l.gaps())
	}
	if l.next(2) != (span{2, 4}) || l.next(4) != (span{5, 6}) || l.next(6).start != never {
		t.Errorf("next: %v, %v, %v", l.next(2), l.next(4), l.next(6))
	}
}
