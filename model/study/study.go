// Package study runs the simulator's experiments at the sizes of the papers, and
// turns their results into tables and plots.
package study

import (
	"bytes"
	"encoding/csv"
	"fmt"
	"io"
	"math"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"text/tabwriter"

	"github.com/porch-backup/porch/model/sim"
)

// Options are what a user may choose about any study.
type Options struct {
	Seed uint64
	// Nodes is the size of the population.
	Nodes int
	// Trace, if set, replaces the study's own availability classes.
	Trace *sim.Class
	// Order is Porch's send order, for the gateways study.
	Order sim.Order
	// Progress hears of each finished run, one call at a time.
	Progress func(done, total int)
}

// Study is one experiment.
type Study struct {
	Name string
	// Nodes is the usual size, and MostNodes the largest that ends in minutes.
	Nodes, MostNodes int
	TakesTrace       bool
	Run              func(Options) (Report, error)
}

// FewestNodes is the smallest population that every study can run with.
const FewestNodes = 100

// All lists the studies.
var All = []Study{
	{"gateways", 1000, 10000, true, gateways},
	{"cloudlets", 2500, 20000, true, cloudlets},
	{"copysets", 10000, 30000, false, copysets},
	{"endangered", 2500, 10000, false, endangered},
	{"churn", 200, 2000, true, churn},
	{"holiday", 1000, 10000, true, holiday},
}

// Report is a study's results.
type Report struct {
	Tables []Table
	Plots  []Plot
}

// Table is saved as Name.csv. One without a title is too long to print.
type Table struct {
	Name, Title string
	Rows        [][]string
}

func newTable(name, title string, header ...string) Table {
	return Table{name, title, [][]string{header}}
}

func (t *Table) add(cells ...string) { t.Rows = append(t.Rows, cells) }

// Plot is saved as Name.svg.
type Plot struct {
	Name string
	SVG  []byte
}

// Save writes every table and plot into an existing folder.
func (r Report) Save(dir string) error {
	for _, t := range r.Tables {
		var data bytes.Buffer
		if err := csv.NewWriter(&data).WriteAll(t.Rows); err != nil {
			return err
		}
		if err := os.WriteFile(filepath.Join(dir, t.Name+".csv"), data.Bytes(), 0o644); err != nil {
			return err
		}
	}
	for _, p := range r.Plots {
		if err := os.WriteFile(filepath.Join(dir, p.Name+".svg"), p.SVG, 0o644); err != nil {
			return err
		}
	}
	return nil
}

// Print writes the tables that have a title, in columns.
func (r Report) Print(w io.Writer) error {
	columns := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	for _, t := range r.Tables {
		if t.Title == "" {
			continue
		}
		fmt.Fprintf(columns, "%s (%s.csv)\n", t.Title, t.Name)
		for _, row := range t.Rows {
			fmt.Fprintln(columns, strings.Join(row, "\t"))
		}
		fmt.Fprintln(columns)
	}
	return columns.Flush()
}

// batch is a study's runs. They are independent, so results do not depend on
// the number of cores.
type batch []func() error

// later adds a run, and returns where its result will be.
func later[R any](b *batch, run func() R) *R {
	return laterOrFail(b, func() (R, error) { return run(), nil })
}

func laterOrFail[R any](b *batch, run func() (R, error)) *R {
	result := new(R)
	*b = append(*b, func() (err error) {
		*result, err = run()
		return err
	})
	return result
}

// run stops at the first error.
func (b batch) run(progress func(done, total int)) error {
	var (
		workers       sync.WaitGroup
		mu            sync.Mutex
		started, done int
		failure       error
	)
	for range runtime.GOMAXPROCS(0) {
		workers.Go(func() {
			mu.Lock()
			defer mu.Unlock()
			for started < len(b) && failure == nil {
				run := b[started]
				started++
				mu.Unlock()
				err := run()
				mu.Lock()
				if failure == nil {
					failure = err
				}
				if done++; progress != nil && failure == nil {
					progress(done, len(b))
				}
			}
		})
	}
	workers.Wait()
	return failure
}

// number prints four digits or so, without an exponent unless the value is tiny.
func number(v float64) string {
	switch {
	case math.IsNaN(v):
		return ""
	case math.Abs(v) >= 1000:
		return strconv.FormatFloat(v, 'f', 0, 64)
	}
	return strconv.FormatFloat(v, 'g', 4, 64)
}

func count(n int) string { return strconv.Itoa(n) }

func percent(share float64) string { return fmt.Sprintf("%.2f%%", 100*share) }

// classes is the trace, if the user gave one, or else the study's own.
func (o Options) classes(own ...sim.Class) []sim.Class {
	if o.Trace != nil {
		return []sim.Class{*o.Trace}
	}
	return own
}

func fileName(parts ...string) string {
	return strings.NewReplacer(" ", "", "/", "").Replace(strings.ToLower(strings.Join(parts, "-")))
}
