// Package prom writes metrics in Prometheus's text format.
package prom

import (
	"bytes"
	"fmt"
	"net/http"
	"strconv"
	"strings"
)

// Text is one scrape. Its zero value is empty and ready.
type Text struct{ buf bytes.Buffer }

// Family takes the samples of one metric. The format wants them together, so
// add them all before starting the next family.
type Family struct {
	text   *Text
	name   string
	labels []string
}

var (
	escapeHelp  = strings.NewReplacer(`\`, `\\`, "\n", `\n`)
	escapeLabel = strings.NewReplacer(`\`, `\\`, "\n", `\n`, `"`, `\"`)
)

// Gauge starts a metric that goes up and down, with the names of its labels.
func (t *Text) Gauge(name, help string, labels ...string) Family {
	return t.family("gauge", name, help, labels)
}

// Counter starts a metric that only grows. Its name should end in _total.
func (t *Text) Counter(name, help string, labels ...string) Family {
	return t.family("counter", name, help, labels)
}

func (t *Text) family(kind, name, help string, labels []string) Family {
	fmt.Fprintf(&t.buf, "# HELP %s %s\n# TYPE %s %s\n", name, escapeHelp.Replace(help), name, kind)
	return Family{t, name, labels}
}

// Int adds a sample, with one value for each of the family's labels.
func (f Family) Int(sample int64, values ...string) { f.add(strconv.FormatInt(sample, 10), values) }

// Bool adds 1 or 0.
func (f Family) Bool(sample bool, values ...string) {
	if sample {
		f.add("1", values)
	} else {
		f.add("0", values)
	}
}

func (f Family) add(sample string, values []string) {
	name := f.name
	pairs := make([]string, len(f.labels))
	for i, label := range f.labels {
		pairs[i] = label + `="` + escapeLabel.Replace(strings.ToValidUTF8(values[i], "\uFFFD")) + `"`
	}
	if len(pairs) > 0 {
		name += "{" + strings.Join(pairs, ",") + "}"
	}
	fmt.Fprintln(&f.text.buf, name, sample)
}

// ServeHTTP answers a scrape with what has been added.
func (t *Text) ServeHTTP(w http.ResponseWriter, _ *http.Request) {
	w.Header().Set("Content-Type", "text/plain; version=0.0.4; charset=utf-8")
	_, _ = w.Write(t.buf.Bytes()) // the scraper notices a short answer
}
