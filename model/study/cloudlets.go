package study

import (
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/model/plot"
	"github.com/porch-backup/porch/model/sim"
)

const day = 24 * time.Hour

func cloudlets(o Options) (Report, error) {
	const server, peers, target = 0.9322, 0.27, 0.99
	type run struct {
		class, judge string
		copies       int
		*sim.CloudletsResult
	}
	var b batch
	var runs []run
	classes := o.classes(sim.Exponential(day*27/100, day*73/100), sim.Daily(peers))
	for _, class := range classes {
		exact := model.CopiesBeside(server, class.Availability, target)
		if exact > model.MaxN {
			return Report{}, fmt.Errorf("peers online %s of the time would need %.0f copies, and at most %d are simulated", percent(class.Availability), exact, model.MaxN)
		}
		add := func(name string, judge sim.Judge, copies int) {
			// The deployment had 28,600 objects for some 2,500 regular peers.
			c := sim.Cloudlets{Seed: o.Seed, Peers: o.Nodes, Objects: o.Nodes * 286 / 25, Class: class,
				Lifetime: 90 * day, Server: server, Copies: copies, Judge: judge, Days: 60}
			runs = append(runs, run{class.Name, name, copies, later(&b, c.Run)})
		}
		copies := max(int(math.Round(exact)), 1)
		add("estimator", sim.Judge{}, copies)
		add("oracle", sim.Judge{Oracle: true}, copies)
		add("24 h time-out", sim.Judge{Timeout: day}, copies)
		add("estimator", sim.Judge{}, copies+1)
	}
	if err := b.run(o.Progress); err != nil {
		return Report{}, err
	}

	table := newTable("cloudlets", "Availability, copies and the accuracy of the master's count", "peers", "judge", "target_copies",
		"server_alone", "peers_alone", "together", "copies_kept", "count_exact", "count_under", "count_over", "reads_by_peers", "repairs_per_month")
	down := plot.Bars{Title: "Time for which an object cannot be read", Note: "whole copies on peers beside a server, counted by the estimator",
		Bars: []plot.Bar{{Name: "server alone", Value: 1 - runs[0].Server, Text: percent(1 - runs[0].Server)}}}
	kept := plot.Bars{Title: "Copies kept per object", Note: fmt.Sprint("for a target of ", runs[0].copies)}
	for _, r := range runs {
		table.add(r.class, r.judge, count(r.copies), percent(r.Server), percent(r.Peers), percent(r.Either), fmt.Sprintf("%.2f", r.Copies),
			percent(r.Exact), percent(r.Under), percent(r.Over), percent(r.PeerReads), fmt.Sprintf("%.2f", r.Repairs))
		if r.judge == runs[0].judge {
			down.Bars = append(down.Bars, plot.Bar{Name: fmt.Sprintf("%s, %d copies", r.class, r.copies), Value: 1 - r.Either, Text: percent(1 - r.Either)})
		}
		if r.copies == runs[0].copies {
			kept.Bars = append(kept.Bars, plot.Bar{Name: r.class + ", " + r.judge, Value: r.Copies, Text: fmt.Sprintf("%.2f", r.Copies)})
		}
	}
	last := runs[len(runs)-4]
	hourly, chart := outage(last.CloudletsResult, fmt.Sprintf("%s, %d copies", last.class, last.copies))
	return Report{[]Table{table, hourly}, []Plot{{"cloudlets-availability", down.SVG()}, {"cloudlets-copies", kept.SVG()}, {"cloudlets-outage", chart.SVG()}}}, nil
}

// outage shows four days round one of the server's outages.
func outage(r *sim.CloudletsResult, note string) (Table, plot.Lines) {
	const before, hours = 44, 96
	table := newTable("cloudlets-hourly", "", "hour", "server", "peers")
	chart := plot.Lines{Title: "Objects that can be read during an outage", Note: note,
		X: plot.Axis{Label: "hours"}, Y: plot.Axis{Label: "objects", Percent: true}, Series: []plot.Series{{Name: "from the server"}, {Name: "from peers"}}}
	from := max(slices.Index(r.ServerUp[before:], false), 0)
	for hour, peers := range r.Hourly {
		up := 0.0
		if r.ServerUp[hour] {
			up = 1
		}
		table.add(count(hour), number(up), number(peers))
		if hour >= from && hour <= from+hours {
			chart.Series[0].Add(float64(hour-from), up)
			chart.Series[1].Add(float64(hour-from), peers)
		}
	}
	return table, chart
}
