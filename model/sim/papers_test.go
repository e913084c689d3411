package sim

import (
	"math"
	"testing"
	"time"

	"github.com/porch-backup/porch/internal/lab/need"
	"github.com/porch-backup/porch/model"
)

func TestCloudletsKeepTheirCopies(t *testing.T) {
	need.Time(t)
	t.Parallel()
	c := Cloudlets{Seed: 1, Peers: 600, Objects: 300, Class: Exponential(duration(6.48), duration(17.52)),
		Lifetime: 90 * 24 * time.Hour, Server: 0.9322, Copies: 6, Days: 40}
	estimator := c.Run()
	near(t, "copies", estimator.Copies, 6, 0.25)
	c.Judge.Oracle = true
	oracle := c.Run()
	near(t, "the oracle's accuracy", oracle.Exact, 1, 0)
	near(t, "peers alone", oracle.Peers, model.Availability(1, 6, 0.27), 0.015)
	near(t, "with the server", oracle.Either, model.AvailabilityBeside(oracle.Server, 0.27, 6), 0.003)
}

func TestCopysetLossAgreesWithTheFormula(t *testing.T) {
	t.Parallel()
	friends := model.Code{K: 3, N: 5}
	sets := map[string]int{"random": 72 * 50, "PMCR": 8 * 50, "Porch 3/5": model.GroupCount(600, 5)}
	for _, layout := range []Layout{Window, Copyset, Tiered, PMCR, Planned(threeCopies), Planned(friends), Scattered(friends)} {
		r := Copysets{Seed: 1, Nodes: 600, Scatter: 4, Layout: layout, Failing: 0.03, Trials: 20000}.Run()
		// Overlapping sets fail together, which the formula overstates by a few percent.
		near(t, layout.Name, ratio(r.Losses, r.Trials), r.Formula, r.Formula*(0.05+4/math.Sqrt(float64(r.Losses))))
		if want, ok := sets[layout.Name]; ok && r.Sets != want {
			t.Errorf("%s has %d sets, want %d", layout.Name, r.Sets, want)
		}
	}
}

func TestTiersSurviveTheLossOfASite(t *testing.T) {
	for _, c := range []struct {
		Layout
		losses int
	}{{Copyset, 1}, {Tiered, 0}, {PMCR, 0}, {Planned(threeCopies), 0}} {
		if r := (Copysets{Nodes: 300, Scatter: 4, Layout: c.Layout, Failing: 1, OneSite: true, Trials: 1}).Run(); r.Losses != c.losses {
			t.Errorf("%s: %d losses", c.Name, r.Losses)
		}
	}
	storage, _ := PMCR.Cost(0.5)
	near(t, "PMCR's storage", storage, 3-0.75*0.5, 1e-9)
}

func TestThePredictorPreservesAsMuchForLess(t *testing.T) {
	need.Time(t)
	t.Parallel()
	r := map[Rescuer]EndangeredResult{}
	for _, rescuer := range []Rescuer{NoRescue, FullRescue, QueueRescue, Predictor, SingleRescue} {
		r[rescuer] = Endangered{Seed: 1, Tenants: 500, Managers: 50, Items: 1000, Queries: 10000, Churn: 0.1, Tail: 0.3, Rescuer: rescuer, QuietRounds: 1}.Run()
	}
	near(t, "the predictor's preservation", r[Predictor].Preserved, r[QueueRescue].Preserved, 0.02)
	if r[FullRescue].Preserved != 1 || r[Predictor].Preserved < r[NoRescue].Preserved+0.1 ||
		r[NoRescue].Stored != 0 || r[Predictor].Stored >= r[QueueRescue].Stored || r[QueueRescue].Stored >= r[FullRescue].Stored {
		t.Errorf("%+v", r)
	}
	if one := r[SingleRescue]; one != (EndangeredResult{Preserved: 1, Stored: 1000, TruePositives: 1, FalsePositives: 1}) {
		t.Errorf("one copy of everything: %+v", one)
	}
	near(t, "the true positives of no rescue", r[NoRescue].TruePositives, 0, 0)
	if p := r[Predictor]; p.TruePositives <= p.FalsePositives || p.FalsePositives > r[QueueRescue].FalsePositives {
		t.Errorf("the predictor has %+v, and the queue %+v", p, r[QueueRescue])
	}
}
