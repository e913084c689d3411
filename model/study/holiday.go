package study

import (
	"fmt"

	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/model/plot"
	"github.com/porch-backup/porch/model/sim"
)

func holiday(o Options) (Report, error) {
	const mostSpares = 2
	type setting struct {
		sim.Holiday
		results []*sim.HolidayResult // by the number of spares
	}
	var b batch
	var settings []setting
	for _, class := range o.classes(sim.Households, sim.Gateway) {
		for _, code := range []model.Code{{K: 2, N: 3}, {K: 3, N: 5}} {
			s := setting{Holiday: sim.Holiday{Seed: o.Seed, Homes: o.Nodes, Days: 365, Routers: class, Code: code}}
			for spares := range mostSpares + 1 {
				h := s.Holiday
				h.Spares = spares
				s.results = append(s.results, later(&b, h.Run))
			}
			settings = append(settings, s)
		}
	}
	if err := b.run(o.Progress); err != nil {
		return Report{}, err
	}

	var report Report
	table := newTable("holiday", "Hours until a daily backup is safe", "routers", "code", "spares", "median", "p90", "p99", "extra_blocks")
	for _, s := range settings {
		chart := plot.Lines{Title: "Time until a backup is safe", Note: fmt.Sprintf("%d homes, routers: %s, redundancy %v", s.Homes, s.Routers.Name, s.Code),
			X: plot.Axis{Label: "hours", Log: true}, Y: plot.Axis{Label: "share of backups"}}
		for spares, r := range s.results {
			table.add(s.Routers.Name, s.Code.String(), count(spares),
				number(r.Safe.Quantile(0.5)), number(r.Safe.Quantile(0.9)), number(r.Safe.Quantile(0.99)), percent(r.Extra))
			series := plot.Series{Name: fmt.Sprint("spare homes: ", spares)}
			for hours := 0.5; hours < 1000; hours *= 1.25 {
				series.Add(hours, r.Safe.Below(hours))
			}
			chart.Series = append(chart.Series, series)
		}
		report.Plots = append(report.Plots, Plot{fileName("holiday", s.Routers.Name, s.Code.String()), chart.SVG()})
	}
	report.Tables = []Table{table}
	return report, nil
}
