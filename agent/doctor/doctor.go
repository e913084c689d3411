// Package doctor says in plain words whether a gateway's disk, clock, LAN,
// port, circle and line are in order, and what to do about each. It judges
// facts that others have gathered, and touches nothing itself.
package doctor

import (
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/porch-backup/porch/agent/status"
	"github.com/porch-backup/porch/agent/uplink"
)

// Facts is what is known of a running gateway.
type Facts struct {
	Status status.Status
	Line   uplink.Settings
	Survey uplink.Survey
	Now    time.Time // local

	BufferDir string
	DiskFree  int64
	DiskFault error // why the disk is not in use, if Status has no concern about it

	LANInterface string   // as found, or as set
	LANHosts     []string // at which devices can reach the gateway now
	MDNS         bool
}

// Verdict is how one check came out.
type Verdict string

// The verdicts.
const (
	OK      Verdict = "ok"
	Warning Verdict = "warning" // backups work, but could do better
	Failure Verdict = "failure" // backups are not being made, or not getting offsite
)

// Finding is the outcome of one check. The JSON names are an interface.
type Finding struct {
	Check   string  `json:"check"`
	Verdict Verdict `json:"verdict"`
	Text    string  `json:"text"`
	Advice  string  `json:"advice,omitempty"`
}

func newFinding(verdict Verdict, format string, args ...any) Finding {
	return Finding{Verdict: verdict, Text: fmt.Sprintf(format, args...)}
}

// fromConcern repeats the status in its own words, with the command that helps.
func fromConcern(verdict Verdict, c status.Concern) Finding {
	f := Finding{Verdict: verdict, Text: c.Text, Advice: c.Advice}
	if c.Action != "" && !strings.Contains(c.Advice, "`porchd") {
		f.Advice += fmt.Sprintf(" The command for that is `porchd %s`.", c.Action)
	}
	return f
}

func (f Finding) advise(format string, args ...any) Finding {
	f.Advice = fmt.Sprintf(format, args...)
	return f
}

func (f Finding) of(check string) Finding {
	f.Check = check
	return f
}

func sentence(text string) string {
	if text == "" {
		return ""
	}
	return strings.ToUpper(text[:1]) + strings.TrimSuffix(text[1:], ".") + "."
}

// Report is all findings.
type Report struct {
	Healthy  bool      `json:"healthy"` // no check failed
	Findings []Finding `json:"findings"`
}

// Examine runs every check.
func Examine(f Facts) Report {
	findings := []Finding{
		f.disk().of("disk"), f.clock().of("clock"), f.lan().of("lan"),
		f.port().of("port"), f.withCallAdvice(f.circle()).of("circle"), f.line().of("line"),
	}
	return Report{!slices.ContainsFunc(findings, func(f Finding) bool { return f.Verdict == Failure }), findings}
}

// Stopped is the report on a gateway that does not answer.
func Stopped(cause error) Report {
	finding := newFinding(Failure, "%s", sentence(cause.Error())).
		advise("Start it with `service porch start` or `porchd run`. If it stops again, its log says why.")
	return Report{Findings: []Finding{finding.of("porchd")}}
}

// Print writes the report for a person.
func (r Report) Print(w io.Writer) error {
	var text strings.Builder
	for _, f := range r.Findings {
		fmt.Fprintf(&text, "%-7s %-8s %s\n", f.Check, f.Verdict, f.Text)
		if f.Advice != "" {
			fmt.Fprintf(&text, "%16s %s\n", "", f.Advice)
		}
	}
	_, err := io.WriteString(w, text.String())
	return err
}
