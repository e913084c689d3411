package main

import (
	"encoding/json"
	"fmt"
	"math"
	"strconv"
	"strings"
	"text/tabwriter"

	"github.com/porch-backup/porch/internal/units"
	"github.com/porch-backup/porch/model/forecast"
)

type row []string

// answer prints the result as JSON, or else the rows as a table and then the notes.
func answer[R any](c *call, result R, rows []row, notes ...string) error {
	if c.json {
		out := json.NewEncoder(c.stdout)
		out.SetIndent("", "  ")
		return out.Encode(result)
	}
	columns := tabwriter.NewWriter(c.stdout, 0, 0, 3, ' ', 0)
	for _, r := range rows {
		fmt.Fprintln(columns, strings.Join(r, "\t"))
	}
	if len(notes) > 0 {
		fmt.Fprintf(columns, "\n%s\n", strings.Join(notes, "\n"))
	}
	return columns.Flush()
}

func hours(h float64) string {
	switch {
	case h < 1.0/60:
		return fmt.Sprintf("%.0f seconds", h*3600)
	case h < 2:
		return fmt.Sprintf("%.0f minutes", h*60)
	case h < 72:
		return fmt.Sprintf("%.1f hours", h)
	case h < 2*365*24:
		return fmt.Sprintf("%.1f days", h/24)
	}
	return years(h / (365 * 24))
}

func years(y float64) string {
	if y >= forecast.Longest {
		return "more than 1e300 years"
	}
	return rounded(y, 3) + " years"
}

func size(bytes float64) string {
	if bytes >= math.MaxInt64/2 {
		return fmt.Sprintf("%.3g TB", bytes/1e12)
	}
	return units.Size(bytes).String()
}

// percent keeps enough digits never to show 100% for less.
func percent(share float64) string {
	for digits := 3; digits < 9; digits++ {
		if text := rounded(100*share, digits); text != "100" || share == 1 {
			return text + "%"
		}
	}
	return "over 99.999999%"
}

// chance prints a small probability as odds.
func chance(p float64) string {
	switch {
	case p == 0:
		return "none"
	case p >= 0.01:
		return percent(p)
	case p < 1e-12:
		return "under 1 in a trillion"
	}
	return "1 in " + rounded(1/p, 2)
}

// rounded prints so many digits, and commas between thousands.
func rounded(v float64, digits int) string {
	text := strconv.FormatFloat(v, 'g', digits, 64)
	if v < 1e-4 || v >= 1e13 {
		return text
	}
	v, _ = strconv.ParseFloat(text, 64)
	whole, fraction, found := strings.Cut(strconv.FormatFloat(v, 'f', -1, 64), ".")
	for i := len(whole) - 3; i > 0; i -= 3 {
		whole = whole[:i] + "," + whole[i:]
	}
	if found {
		return whole + "." + fraction
	}
	return whole
}

func timesData(cost float64) string { return fmt.Sprintf("%.2f × the data", cost) }

func timeRows(t forecast.Times) []row {
	return []row{
		{"Offsite after", hours(t.Offsite)},
		{"Safe after", hours(t.Safe)},
		{"Offloaded after", hours(t.Offloaded)},
		{"A full restore takes", hours(t.Restore)},
	}
}

func timeNote(l forecast.Line) string {
	return fmt.Sprintf("Times assume an idle uplink, and include the wait for sleeping computers in %s of cases.", percent(l.Confidence))
}

func safetyRows(s forecast.Safety) []row {
	return []row{
		{"Holders that can be lost", strconv.Itoa(s.Spare)},
		{"Offsite copy lost in a year", chance(s.Repaired)},
		{"  if nobody is replaced", chance(s.Unrepaired)},
	}
}

func riskNote(r forecast.Risk) string {
	return fmt.Sprintf("Risks assume that %s of holders are lost each year, independently, and replaced in %s.", percent(r.Yearly), hours(r.Repair.Hours()))
}
