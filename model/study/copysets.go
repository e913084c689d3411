package study

import (
	"fmt"

	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/model/plot"
	"github.com/porch-backup/porch/model/sim"
)

const (
	// compressedShare is assumed: the paper's ratio comes from traces that it does not give.
	compressedShare = 0.5
	// The scatter widths of the paper's own setting and of Facebook's.
	narrowScatter, wideScatter = 4, 10
	// Fewer losses than this say too little to plot.
	fewLosses = 10
)

func copysets(o Options) (Report, error) {
	friends, fleet := model.Code{K: 3, N: 5}, model.Code{K: 16, N: 22}
	layouts := []sim.Layout{sim.Window, sim.Copyset, sim.Tiered, sim.PMCR,
		sim.Planned(model.Code{K: 1, N: 3}), sim.Scattered(friends), sim.Planned(friends), sim.Planned(fleet)}
	const fromPaper = 4
	type run struct {
		sim.Copysets
		anywhere, oneSite *sim.CopysetsResult
	}
	var b batch
	var runs []run
	add := func(layout sim.Layout, nodes, scatter int) {
		c := sim.Copysets{Seed: o.Seed, Nodes: nodes, Scatter: scatter, Layout: layout, Failing: 0.01, Trials: 100 * o.Nodes}
		site := c
		site.OneSite = true
		runs = append(runs, run{c, later(&b, c.Run), later(&b, site.Run)})
	}
	for i, layout := range layouts {
		for _, tenths := range []int{1, 2, 4, 6, 8, 10} {
			if nodes := o.Nodes * tenths / 10; nodes >= FewestNodes {
				add(layout, nodes, narrowScatter)
			}
		}
		if i < fromPaper {
			add(layout, o.Nodes, wideScatter)
		}
	}
	if err := b.run(o.Progress); err != nil {
		return Report{}, err
	}

	header := []string{"layout", "nodes", "scatter", "sets", "loss_formula", "loss_anywhere", "trials", "loss_one_site", "trials_one_site", "stored_per_byte", "fetched_per_byte_repaired"}
	largest := newTable("copysets", "The chance of losing any data when 1% of nodes fail at once", header...)
	all := newTable("copysets-by-size", "", header...)
	loss := plot.Lines{Title: "Chance of losing any data when 1% of nodes fail at once",
		Note: "failures anywhere; scatter width 4 for three copies; chances too small to measure are left out",
		X:    plot.Axis{Label: "nodes"}, Y: plot.Axis{Label: "chance of loss", Log: true, Percent: true}}
	cost := plot.Bars{Title: "Bytes stored per byte of data", Note: "PMCR halves the third copy of warm and cold data"}
	share := func(r *sim.CopysetsResult) float64 { return float64(r.Losses) / float64(r.Trials) }
	for _, r := range runs {
		storage, repair := r.Layout.Cost(compressedShare)
		scatter := count(r.Scatter)
		if !r.Layout.TakesScatter {
			scatter = "own"
		}
		row := []string{r.Layout.Name, count(r.Nodes), scatter, count(r.anywhere.Sets), number(r.anywhere.Formula),
			number(share(r.anywhere)), count(r.anywhere.Trials), number(share(r.oneSite)), count(r.oneSite.Trials), number(storage), number(repair)}
		all.add(row...)
		if r.Nodes == o.Nodes {
			largest.add(row...)
		}
		if r.Scatter != narrowScatter {
			continue
		}
		if r.Nodes == o.Nodes {
			cost.Bars = append(cost.Bars, plot.Bar{Name: r.Layout.Name, Value: storage, Text: fmt.Sprintf("%.2f", storage)})
		}
		if r.anywhere.Losses >= fewLosses {
			if n := len(loss.Series); n == 0 || loss.Series[n-1].Name != r.Layout.Name {
				loss.Series = append(loss.Series, plot.Series{Name: r.Layout.Name})
			}
			loss.Series[len(loss.Series)-1].Add(float64(r.Nodes), share(r.anywhere))
		}
	}
	return Report{[]Table{largest, all}, []Plot{{"copysets-loss", loss.SVG()}, {"copysets-cost", cost.SVG()}}}, nil
}
