package study

import (
	"fmt"

	"github.com/porch-backup/porch/model/plot"
	"github.com/porch-backup/porch/model/sim"
)

func endangered(o Options) (Report, error) {
	rescuers := []sim.Rescuer{sim.NoRescue, sim.FullRescue, sim.QueueRescue, sim.LocalRescue, sim.Predictor, sim.SingleRescue}
	// The paper tries tails of 5% to 30%, and does not say which its main figure uses.
	const widestTail, leastChurn = 0.3, 0.1
	settings := []struct {
		churn, tail float64
		quiet       int
	}{
		{leastChurn, 0.05, 1}, {leastChurn, 0.1, 1}, {leastChurn, 0.2, 1}, {leastChurn, widestTail, 1},
		{0.15, widestTail, 1}, {0.2, widestTail, 1}, {0.25, widestTail, 1}, {0.3, widestTail, 1},
		// Nor does it say for how long managers listen before tenants begin to leave.
		{leastChurn, 0.1, 20}, {leastChurn, widestTail, 20},
	}
	var b batch
	results := make([]map[sim.Rescuer]*sim.EndangeredResult, len(settings))
	for i, s := range settings {
		results[i] = map[sim.Rescuer]*sim.EndangeredResult{}
		for _, rescuer := range rescuers {
			e := sim.Endangered{Seed: o.Seed, Tenants: o.Nodes, Managers: o.Nodes / 10, Items: 2 * o.Nodes,
				Queries: (39 + s.quiet) * o.Nodes, QuietRounds: s.quiet, Churn: s.churn, Tail: s.tail, Rescuer: rescuer}
			results[i][rescuer] = later(&b, e.Run)
		}
	}
	if err := b.run(o.Progress); err != nil {
		return Report{}, err
	}

	table := newTable("endangered", "Items preserved, and copies on stable storage", "churn", "tail", "quiet_rounds", "scheme", "preserved", "copies_stored", "of_full_replication", "walk_messages",
		"true_positive_rate", "false_positive_rate")
	note := fmt.Sprintf("%d tenants, %d items; managers suspect %.0f%% of their index", o.Nodes, 2*o.Nodes, 100*widestTail)
	churn := plot.Axis{Label: "chance of going offline after a query", Percent: true}
	preserved := plot.Lines{Title: "Items that always had a copy online", Note: note, X: churn, Y: plot.Axis{Label: "items", Percent: true}}
	stored := plot.Lines{Title: "Stable storage used", Note: note, X: churn, Y: plot.Axis{Label: "share of full replication's", Percent: true}}
	for _, rescuer := range rescuers {
		preserved.Series = append(preserved.Series, plot.Series{Name: string(rescuer)})
		stored.Series = append(stored.Series, plot.Series{Name: string(rescuer)})
	}
	for i, s := range settings {
		for j, rescuer := range rescuers {
			r := results[i][rescuer]
			cost := float64(r.Stored) / float64(results[i][sim.FullRescue].Stored)
			table.add(number(s.churn), number(s.tail), count(s.quiet), string(rescuer), percent(r.Preserved), count(r.Stored), percent(cost), count(r.Hops),
				percent(r.TruePositives), percent(r.FalsePositives))
			if s.tail == widestTail && s.quiet == 1 {
				preserved.Series[j].Add(s.churn, r.Preserved)
				stored.Series[j].Add(s.churn, cost)
			}
		}
	}
	return Report{[]Table{table}, []Plot{{"endangered-preserved", preserved.SVG()}, {"endangered-storage", stored.SVG()}}}, nil
}
