package main

import (
	"fmt"
	"io"
	"math"
	"os"
	"slices"
	"strings"

	"github.com/porch-backup/porch/internal/settings"
	"github.com/porch-backup/porch/internal/smallfile"
	"github.com/porch-backup/porch/model/sim"
	"github.com/porch-backup/porch/model/study"
)

func simulate(c *call) error {
	c.Args = []string{"EXPERIMENT"}
	path := func(text string) (string, error) { return text, nil }
	out := declare(c, "out", "DIR", required, "the folder for the CSV files and SVG plots", path)
	trace := declare(c, "trace", "FILE", optional, "CSV with the columns node, start and end, to replace the built-in availability classes", path)
	seed := c.whole("seed", "1", "the same seed gives the same results", 0, math.MaxInt32)
	nodes := c.whole("nodes", optional, "the population, if not the paper's", study.FewestNodes, mostHomes)
	args, err := c.parse()
	if err != nil {
		return err
	}
	s, err := findStudy(args[0])
	if err != nil {
		return err
	}
	options := study.Options{Seed: uint64(*seed), Nodes: s.Nodes, Order: sendOrder, Progress: progress(c.stderr, s.Name)}
	if c.given["nodes"] {
		options.Nodes = *nodes
	}
	switch {
	case options.Nodes > s.MostNodes:
		return settings.Usagef("--nodes: %d would take too long; %s takes at most %d", *nodes, s.Name, s.MostNodes)
	case *out == "":
		return settings.Usagef("--out is empty; name a folder")
	case c.given["trace"] && !s.TakesTrace:
		return settings.Usagef("--trace: %s does not depend on when nodes are online; gateways, cloudlets, churn and holiday take a trace", s.Name)
	case c.given["trace"]:
		if options.Trace, err = readTrace(*trace, c.stderr); err != nil {
			return err
		}
	}
	if err := checkWritable(*out); err != nil {
		return fmt.Errorf("results cannot be saved in %s: %w", *out, err)
	}
	report, err := s.Run(options)
	if err != nil {
		return err
	}
	if err := report.Print(c.stdout); err != nil {
		return err
	}
	if err := report.Save(*out); err != nil {
		return err
	}
	fmt.Fprintf(c.stderr, "Wrote %d CSV and %d SVG files to %s\n", len(report.Tables), len(report.Plots), *out)
	return nil
}

func findStudy(name string) (study.Study, error) {
	var names []string
	for _, s := range study.All {
		names = append(names, s.Name)
	}
	if i := slices.Index(names, name); i >= 0 {
		return study.All[i], nil
	}
	return study.Study{}, settings.Usagef("there is no experiment %q; choose one of %s", name, strings.Join(names, ", "))
}

const maxTrace = 256 << 20

// readTrace says what it understood, so that a wrong unit is seen at once.
func readTrace(path string, stderr io.Writer) (*sim.Class, error) {
	data, err := smallfile.Read(path, maxTrace)
	if err != nil {
		return nil, fmt.Errorf("the trace cannot be read: %w", err)
	}
	trace, err := sim.ReadTrace(data)
	if err != nil {
		return nil, fmt.Errorf("the trace %s cannot be used: %w", path, err)
	}
	class := trace.Class()
	fmt.Fprintf(stderr, "The trace has %d nodes and %d sessions over %s; they are online %s of the time.\n",
		trace.Nodes(), trace.Sessions, hours(trace.Hours), percent(class.Availability))
	return &class, nil
}

// checkWritable makes the folder, and fails before a long run rather than after it.
func checkWritable(dir string) error {
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return err
	}
	probe, err := os.CreateTemp(dir, ".probe")
	if err != nil {
		return err
	}
	probe.Close()
	return os.Remove(probe.Name())
}

// progress prints a line for each tenth of the runs.
func progress(stderr io.Writer, name string) func(done, total int) {
	return func(done, total int) {
		if done == 1 || 10*done/total > 10*(done-1)/total {
			fmt.Fprintf(stderr, "%s: %d of %d runs done\n", name, done, total)
		}
	}
}
