package main

import (
	"bufio"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
)

const module = "github.com/porch-backup/porch/"

// event is one line of "go test -json".
type event struct {
	Action, Package, Test, Output string
	Elapsed                       float64
}

func (e event) name() string { return strings.TrimPrefix(e.Package, module) + " " + e.Test }

type report struct {
	out   io.Writer
	short bool // skips are expected, so they are only counted

	output          map[string][]string // of what is still running, by name
	passed          []event
	failed, skipped []string
}

func (r *report) read(events *bufio.Reader) error {
	r.output = map[string][]string{}
	for {
		line, err := events.ReadBytes('\n')
		var e event
		if json.Unmarshal(line, &e) != nil {
			e = event{Action: "build-output", Output: string(line)}
		}
		r.add(e)
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return err
		}
	}
}

func (r *report) add(e event) {
	name := e.name()
	switch e.Action {
	case "build-output":
		fmt.Fprint(r.out, e.Output)
	case "output":
		if !strings.HasPrefix(e.Output, "=== ") {
			r.output[name] = append(r.output[name], e.Output)
		}
	case "pass", "skip", "fail":
		if e.Test == "" {
			r.endPackage(e)
		} else {
			r.endTest(e)
		}
		delete(r.output, name)
	}
}

func (r *report) endTest(e event) {
	lines := r.output[e.name()]
	switch e.Action {
	case "pass":
		r.passed = append(r.passed, e)
	case "fail":
		r.failed = append(r.failed, e.name())
		fmt.Fprint(r.out, strings.Join(lines, ""))
	case "skip":
		// The reason is the last thing logged before "--- SKIP".
		reason := "no reason given"
		if len(lines) > 1 {
			_, reason, _ = strings.Cut(lines[len(lines)-2], ": ")
		}
		r.skipped = append(r.skipped, e.name()+": "+strings.TrimSpace(reason))
	}
}

func (r *report) endPackage(e event) {
	switch e.Action {
	case "pass":
		fmt.Fprintf(r.out, "ok  \t%s\t%.3fs\n", e.Package, e.Elapsed)
	case "fail":
		// After a panic or a timeout, the cause is in a test that never ended.
		for _, name := range slices.Backward(slices.Sorted(maps.Keys(r.output))) {
			if strings.HasPrefix(name, e.name()) {
				fmt.Fprint(r.out, strings.Join(r.output[name], ""))
			}
		}
		if !slices.ContainsFunc(r.failed, func(name string) bool { return strings.HasPrefix(name, e.name()) }) {
			r.failed = append(r.failed, e.name())
		}
	}
}

func (r *report) finish() {
	slices.SortFunc(r.passed, func(a, b event) int { return cmp.Compare(b.Elapsed, a.Elapsed) })
	for _, e := range r.passed[:min(5, len(r.passed))] {
		if e.Elapsed >= 10 {
			fmt.Fprintf(r.out, "slow     %s: %.0fs\n", e.name(), e.Elapsed)
		}
	}
	if !r.short {
		for _, line := range r.skipped {
			fmt.Fprintln(r.out, "skipped ", line)
		}
	}
	for _, name := range r.failed {
		fmt.Fprintln(r.out, "failed  ", name)
	}
	fmt.Fprintf(r.out, "%d passed, %d failed, %d skipped\n", len(r.passed), len(r.failed), len(r.skipped))
}
