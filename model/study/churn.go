package study

import (
	"fmt"
	"time"

	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/model/plot"
	"github.com/porch-backup/porch/model/sim"
)

func churn(o Options) (Report, error) {
	judges := []struct {
		name string
		sim.Judge
	}{
		{"oracle", sim.Judge{Oracle: true}},
		{"Porch", sim.Judge{}},
		{"30 d time-out", sim.Judge{Timeout: model.DefaultGoneAfter}},
		{"72 h time-out", sim.Judge{Timeout: 72 * time.Hour}},
		{"4 h time-out", sim.Judge{Timeout: 4 * time.Hour}},
	}
	type setting struct {
		sim.Churn
		results []*sim.ChurnResult
	}
	var b batch
	var settings []setting
	for _, class := range o.classes(sim.Households, sim.Gateway) {
		for _, code := range []model.Code{{}, {K: 3, N: 5}} {
			s := setting{Churn: sim.YearOfChurn(o.Seed)}
			s.Homes = o.Nodes
			s.Routers = class
			s.Code = code
			for _, j := range judges {
				c := s.Churn
				c.Judge = j.Judge
				s.results = append(s.results, later(&b, c.Run))
			}
			settings = append(settings, s)
		}
	}
	if err := b.run(o.Progress); err != nil {
		return Report{}, err
	}

	var report Report
	table := newTable("churn", "A year in which a fifth of the homes leave for good", "routers", "online", "code", "judge",
		"archives", "lost", "least_spare", "repairs", "needless", "days_to_notice", "code_changes", "traffic_tb", "times_oracle")
	daily := newTable("churn-daily", "", "routers", "code", "judge", "day", "traffic_tb")
	for _, s := range settings {
		chart := plot.Lines{Title: "Repair traffic over a year of churn", Note: fmt.Sprintf("%d homes, routers: %s, redundancy %v", s.Homes, s.Routers.Name, s.Code),
			X: plot.Axis{Label: "days"}, Y: plot.Axis{Label: "TB so far", Log: true}}
		for i, r := range s.results {
			table.add(s.Routers.Name, percent(r.Availability), s.Code.String(), judges[i].name, count(r.Archives), count(r.Lost), count(r.LeastSpare),
				count(r.Repairs), count(r.Needless), fmt.Sprintf("%.1f", r.Delay), count(r.Moves), fmt.Sprintf("%.1f", r.Total()/1e12), fmt.Sprintf("%.2f", r.Total()/s.results[0].Total()))
			series := plot.Series{Name: judges[i].name}
			for day, bytes := range r.Traffic {
				daily.add(s.Routers.Name, s.Code.String(), series.Name, count(day+1), number(bytes/1e12))
				if day%3 == 0 && bytes >= 1e12 {
					series.Add(float64(day+1), bytes/1e12)
				}
			}
			chart.Series = append(chart.Series, series)
		}
		report.Plots = append(report.Plots, Plot{fileName("churn", s.Routers.Name, s.Code.String()), chart.SVG()})
	}
	report.Tables = []Table{table, daily}
	return report, nil
}
