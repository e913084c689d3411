package study

import (
	"fmt"
	"math"

	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/model/plot"
	"github.com/porch-backup/porch/model/sim"
)

const followHours = 2000

type uplink struct {
	name string
	rate float64
}

// The paper gives both.
var uplinks = []uplink{{"66 kB/s", 66e3}, {"1.2 MB/s", 1.2e6}}

// gatewaysRun is one run's setting and result.
type gatewaysRun struct {
	label string
	setup sim.Gateways
	*sim.GatewaysResult
}

type gatewaysStudy struct {
	batch
	Report
	base    sim.Gateways
	schemes []sim.Scheme
}

func gateways(o Options) (Report, error) {
	classes := o.classes(sim.Jabber, sim.Skype, sim.Microsoft, sim.DNS)
	s := &gatewaysStudy{
		base: sim.Gateways{Seed: o.Seed, Nodes: o.Nodes, Computers: o.classes(sim.Skype)[0], Routers: sim.Gateway,
			K: 16, Target: model.DefaultTarget, Archive: 1e9, Uplink: uplinks[0].rate, Backups: 3, Restores: 1, Days: 60, FollowHours: followHours},
		schemes: []sim.Scheme{sim.P2P, sim.CDNA, sim.GWA, sim.GWCDN, {Name: "Porch", Gateways: true, Order: o.Order}},
	}
	writers := []func(){s.times(classes), s.sizes(), s.readings()}
	if err := s.run(o.Progress); err != nil {
		return Report{}, err
	}
	for _, write := range writers {
		write()
	}
	return s.Report, nil
}

// everyScheme adds a run of each scheme in one setting.
func (s *gatewaysStudy) everyScheme(label string, change func(*sim.Gateways)) (runs []gatewaysRun) {
	for _, scheme := range s.schemes {
		g := s.base
		g.Scheme = scheme
		change(&g)
		runs = append(runs, gatewaysRun{label, g, laterOrFail(&s.batch, g.Run)})
	}
	return runs
}

var waitColumns = []string{"offsite_h", "backup_h", "offload_h", "restore_h"}

// waits gives the 90th percentiles.
func (r gatewaysRun) waits() (cells []string) {
	for _, s := range []sim.Samples{r.Offsite, r.Backup, r.Offload, r.Restore} {
		if hours := s.Quantile(0.9); math.IsInf(hours, 1) {
			cells = append(cells, fmt.Sprint(">", followHours))
		} else {
			cells = append(cells, number(math.Round(hours*100)/100))
		}
	}
	return cells
}

// times is the main comparison: every class, uplink and scheme.
func (s *gatewaysStudy) times(classes []sim.Class) (write func()) {
	var settings [][]gatewaysRun
	for _, up := range uplinks {
		for _, class := range classes {
			settings = append(settings, s.everyScheme(up.name, func(g *sim.Gateways) { g.Computers, g.Uplink = class, up.rate }))
		}
	}
	return func() {
		table := newTable("gateways", "Hours within which nine in ten requests end, and the gateways' peak buffers",
			append(append([]string{"uplink", "class", "online", "scheme", "code"}, waitColumns...), "buffer_p90_gb", "buffer_p99_gb", "buffer_max_gb")...)
		curves := newTable("gateways-curves", "", "uplink", "class", "scheme", "wait", "hours", "share_done")
		buffers := plot.Lines{Title: "Peak buffer use under GWA", Note: "uplink " + uplinks[0].name,
			X: plot.Axis{Label: "GB"}, Y: plot.Axis{Label: "gateways that never held more", Percent: true}}
		for _, runs := range settings {
			for _, r := range runs {
				row := append([]string{r.label, r.setup.Computers.Name, percent(r.Availability), r.setup.Scheme.Name, r.Code.String()}, r.waits()...)
				for _, q := range []float64{0.9, 0.99, 1} {
					row = append(row, fmt.Sprintf("%.1f", r.Buffer.Quantile(q)/1e9))
				}
				table.add(row...)
				if r.setup.Scheme.Name == sim.GWA.Name && r.label == uplinks[0].name {
					series := plot.Series{Name: r.setup.Computers.Name}
					for q := range 101 {
						series.Add(r.Buffer.Quantile(float64(q)/100)/1e9, float64(q)/100)
					}
					buffers.Series = append(buffers.Series, series)
				}
			}
			s.curve(&curves, runs, "offsite", "Time until k blocks are offsite", func(r gatewaysRun) sim.Samples { return r.Offsite })
			s.curve(&curves, runs, "backup", "Time to back up", func(r gatewaysRun) sim.Samples { return r.Backup })
			s.curve(&curves, runs, "offload", "Time to offload", func(r gatewaysRun) sim.Samples { return r.Offload })
			s.curve(&curves, runs, "restore", "Time to restore", func(r gatewaysRun) sim.Samples { return r.Restore })
		}
		s.Tables = append(s.Tables, table, curves)
		s.Plots = append(s.Plots, Plot{"gateways-buffer", buffers.SVG()})
	}
}

// curve plots the distribution of one wait under each scheme.
func (s *gatewaysStudy) curve(table *Table, runs []gatewaysRun, wait, title string, samples func(gatewaysRun) sim.Samples) {
	class := runs[0].setup.Computers.Name
	up := runs[0].label
	chart := plot.Lines{Title: title, Note: class + " computers, 1 GB archives, uplink " + up,
		X: plot.Axis{Label: "hours", Log: true}, Y: plot.Axis{Label: "requests done", Percent: true}}
	for _, r := range runs {
		series := plot.Series{Name: r.setup.Scheme.Name}
		for step := range 81 {
			hours := math.Pow(10, float64(step)/20-1)
			series.Add(hours, samples(r).Below(hours))
			table.add(up, class, series.Name, wait, number(hours), number(samples(r).Below(hours)))
		}
		chart.Series = append(chart.Series, series)
	}
	s.Plots = append(s.Plots, Plot{fileName("gateways", wait, class, up), chart.SVG()})
}

// sizes varies the archive.
func (s *gatewaysStudy) sizes() (write func()) {
	var settings [][]gatewaysRun
	for _, gb := range []float64{0.25, 0.5, 1, 2, 4} {
		settings = append(settings, s.everyScheme(number(gb), func(g *sim.Gateways) { g.Archive = gb * 1e9 }))
	}
	return func() {
		note := s.base.Computers.Name + " computers, uplink " + uplinks[0].name
		table := newTable("gateways-size", "The same by archive size: "+note, append([]string{"archive_gb", "scheme"}, waitColumns...)...)
		offsite := plot.Lines{Title: "Time until k blocks are offsite, by archive size", Note: note,
			X: plot.Axis{Label: "archive, GB"}, Y: plot.Axis{Label: "hours, 90th percentile"}}
		backup := offsite
		backup.Title = "Time to back up, by archive size"
		for i, scheme := range s.schemes {
			offsite.Series = append(offsite.Series, plot.Series{Name: scheme.Name})
			backup.Series = append(backup.Series, plot.Series{Name: scheme.Name})
			for _, runs := range settings {
				r := runs[i]
				table.add(append([]string{r.label, scheme.Name}, r.waits()...)...)
				offsite.Series[i].Add(r.setup.Archive/1e9, r.Offsite.Quantile(0.9))
				backup.Series[i].Add(r.setup.Archive/1e9, r.Backup.Quantile(0.9))
			}
		}
		s.Tables = append(s.Tables, table)
		s.Plots = append(s.Plots, Plot{"gateways-size-offsite", offsite.SVG()}, Plot{"gateways-size-backup", backup.SVG()})
	}
}

// readings changes the assumptions, to show which ones the waits hang on.
func (s *gatewaysStudy) readings() (write func()) {
	settings := [][]gatewaysRun{
		s.everyScheme("holders online when chosen", func(g *sim.Gateways) { g.OnlineHolders = true })[:4],
		s.everyScheme("holders online when chosen, uplink "+uplinks[1].name, func(g *sim.Gateways) {
			g.OnlineHolders = true
			g.Uplink = uplinks[1].rate
		})[:4],
		s.everyScheme("household routers", func(g *sim.Gateways) { g.Routers = sim.Households })[2:],
		s.everyScheme("routers always on", func(g *sim.Gateways) { g.Routers = sim.AlwaysOn })[2:],
	}
	return func() {
		table := newTable("gateways-assumptions", "The same under other assumptions", append([]string{"assumption", "scheme"}, waitColumns...)...)
		for _, runs := range settings {
			for _, r := range runs {
				table.add(append([]string{r.label, r.setup.Scheme.Name}, r.waits()...)...)
			}
		}
		s.Tables = append(s.Tables, table)
	}
}
