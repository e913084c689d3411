package snapshot

import (
	"testing"
	"time"
)

func TestChoosingByTimeUnderWrongClocks(t *testing.T) {
	const years8 = 8 * 365
	now := time.Date(2031, 12, 24, 12, 0, 0, 0, time.UTC)
	daysAgo := func(days float64) time.Time { return now.Add(-time.Duration(days * float64(24*time.Hour))) }
	for name, c := range map[string]struct {
		dated      []float64 // days ago, in the order of making
		asked      float64
		clock      float64 // how many days it is behind as the question is asked
		made, note int
	}{
		"right clocks":             {dated: []float64{10, 6, 1}, asked: 5, made: 2},
		"a small correction":       {dated: []float64{10, 10.001, 1}, asked: 5, made: 2},
		"the last is behind":       {dated: []float64{10, years8}, asked: 5, made: 1, note: 1},
		"many are behind":          {dated: []float64{10, years8, years8, years8, years8, years8, years8}, asked: 5, made: 1, note: 1},
		"behind, then put right":   {dated: []float64{10, years8, 0}, asked: 5, made: 1, note: 1},
		"behind, after a new one":  {dated: []float64{10, 1, years8}, asked: 5, made: 1},
		"a little behind":          {dated: []float64{20, 2, 7}, asked: 5, made: 1},
		"behind, long since":       {dated: []float64{10, years8, 6, 1}, asked: 5, made: 3},
		"before all but the wrong": {dated: []float64{10, years8}, asked: 20, made: 0},
		"the first is far behind":  {dated: []float64{2 * years8, 1}, asked: 5, made: 0, note: 1},
		"the only one, today":      {dated: []float64{2 * years8}, asked: -0.5, made: 1},
		"today includes it":        {dated: []float64{10, years8}, asked: -0.5, made: 2},
		"ahead":                    {dated: []float64{10, -years8, 6, 1}, asked: 5, made: 3},
		"the first is ahead":       {dated: []float64{-years8, 6, 1}, asked: 5, made: 2},
		"the last is ahead, today": {dated: []float64{10, -years8}, asked: -0.5, made: 2},
		"ahead, and overtaken":     {dated: []float64{30, 2, 10, 9, 8, 7, 6, 4, 1}, asked: 5, made: 7},
		"the clock is still wrong": {dated: []float64{10, 3, years8}, asked: 5, clock: years8, made: 1},
		"and nothing is that old":  {dated: []float64{10, years8}, asked: 20, clock: years8, made: 0},
		"and only it is newer":     {dated: []float64{10, years8}, asked: 5, clock: years8, made: 1, note: 1},
	} {
		var list []*Snapshot
		for _, days := range c.dated {
			list = append(list, &Snapshot{Time: daysAgo(days)})
		}
		if made, notes := madeBy(list, daysAgo(c.asked), daysAgo(c.clock)); len(made) != c.made || len(notes) != c.note {
			t.Errorf("%s: the first %d, noting %q", name, len(made), notes)
		}
	}
}
