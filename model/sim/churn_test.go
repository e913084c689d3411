package sim

import (
	"reflect"
	"testing"
	"time"

	"github.com/porch-backup/porch/internal/lab/need"
	"github.com/porch-backup/porch/model"
)

func TestAYearOfChurnLosesNothingAndRepairsLikeAnOracle(t *testing.T) {
	need.Time(t)
	for _, code := range []model.Code{{}, {K: 3, N: 5}} {
		t.Run(code.String(), func(t *testing.T) {
			t.Parallel()
			c := YearOfChurn(1)
			c.Code = code
			porch := c.Run()
			c.Judge.Oracle = true
			oracle := c.Run()
			if porch.Archives != 200*churnArchives || porch.Lost != 0 {
				t.Errorf("lost %d of %d archives", porch.Lost, porch.Archives)
			}
			// Waiting can undercut the oracle, which repairs onto homes that leave soon after.
			// At 16/25 the longest wait, a time-out of 30 days, moves 0.90 times as much.
			if times := porch.Total() / oracle.Total(); !(times > 0.9 && times <= 1.2) || oracle.Needless != 0 {
				t.Errorf("%.2f times the oracle's traffic; it made %d needless repairs", times, oracle.Needless)
			}
		})
	}
}

// BenchmarkChurnSeeds shows how much one year owes to its seed.
func BenchmarkChurnSeeds(b *testing.B) {
	for _, code := range []model.Code{{}, {K: 3, N: 5}} {
		b.Run(code.String(), func(b *testing.B) {
			var times []float64
			var badYears, lost float64
			for seed := uint64(1); b.Loop(); seed++ {
				c := YearOfChurn(seed)
				c.Code = code
				porch := c.Run()
				c.Judge.Oracle = true
				times = append(times, porch.Total()/c.Run().Total())
				badYears, lost = badYears+float64(min(porch.Lost, 1)), lost+float64(porch.Lost)
			}
			b.ReportMetric(sorted(times).Quantile(0.5), "median-times-oracle")
			b.ReportMetric(sorted(times).Quantile(1), "worst-times-oracle")
			b.ReportMetric(badYears, "years-with-loss")
			b.ReportMetric(lost, "archives-lost")
		})
	}
}

func smallChurn() Churn {
	c := YearOfChurn(1)
	c.Homes, c.Days, c.Code = 30, 60, model.Code{K: 3, N: 5}
	return c
}

func TestChurnNoticesLoss(t *testing.T) {
	c := smallChurn()
	c.Leaving, c.Downlink = 0.7, 0
	if r := c.Run(); r.Lost == 0 || r.LeastSpare >= 0 || r.Total() != 0 {
		t.Errorf("without repair: %d lost, %d spare, %v bytes", r.Lost, r.LeastSpare, r.Total())
	}
}

func TestNightsCostNothingUnlessATimeoutIsShort(t *testing.T) {
	need.Time(t)
	c := smallChurn()
	c.Leaving, c.Routers = 0, Daily(0.8)
	c.Homes, c.Days = 12, 10
	if r := c.Run(); r.Total() != 0 || r.Repairs != 0 {
		t.Errorf("Porch made %d repairs", r.Repairs)
	}
	c.Judge.Timeout = 4 * time.Hour
	r := c.Run()
	if r.Total() == 0 || r.Needless == 0 {
		t.Errorf("a 4 h time-out made %d needless repairs", r.Needless)
	}
	if !reflect.DeepEqual(r, c.Run()) {
		t.Error("the same seed gave another result")
	}
}
