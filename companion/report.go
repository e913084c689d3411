package companion

import (
	"cmp"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/porch-backup/porch/companion/backup"
	"github.com/porch-backup/porch/companion/schedule"
	"github.com/porch-backup/porch/internal/units"
)

const (
	problemsNamed = 3
	// A one-time warning stays in the report this long, and the person is reminded
	// this often of what is still not being backed up.
	reportPeriod = 7 * units.Day
)

// report is what the plan's latest backup had to say, for the status to show and
// the service to notify of.
type report struct {
	Lines    []reportLine `cbor:"1,keyasint"`
	Notified time.Time    `cbor:"2,keyasint"`
}

type reportLine struct {
	Text  schedule.Path `cbor:"1,keyasint"`
	Until time.Time     `cbor:"2,keyasint"` // zero if the next backup replaces it
}

const reportFile stateFile[report] = "report"

// remarks collects a backup's problems and warnings.
type remarks struct {
	leftOut  int
	problems []problem // those nearest the top, where the most is at stake
	warnings []backup.Warning
}

type problem struct {
	path string
	err  error
}

func (r *remarks) addProblem(path string, err error) {
	if backup.IsPassing(err) {
		return
	}
	r.leftOut++
	depth := func(p problem) int { return strings.Count(p.path, string(filepath.Separator)) }
	r.problems = append(r.problems, problem{path, err})
	slices.SortFunc(r.problems, func(a, b problem) int { return cmp.Or(depth(a)-depth(b), strings.Compare(a.path, b.path)) })
	r.problems = r.problems[:min(len(r.problems), problemsNamed)]
}

// next returns the report that follows a backup.
func (r report) next(said remarks, now time.Time) report {
	next := report{Notified: r.Notified}
	for _, p := range said.problems {
		next.Lines = append(next.Lines, reportLine{Text: schedule.Path(fmt.Sprintf("%s: %v", p.path, p.err))})
	}
	for _, w := range said.warnings {
		line := reportLine{Text: schedule.Path(w.Text)}
		if w.Once {
			line.Until = now.Add(reportPeriod)
		}
		next.Lines = append(next.Lines, line)
	}
	for _, line := range r.Lines {
		// Twice the period is only possible if the clock was wrong.
		if left := line.Until.Sub(now); left > 0 && left < 2*reportPeriod {
			next.Lines = append(next.Lines, line)
		}
	}
	return next
}

// notification returns what to tell the person of a report, given the one before
// it, or "". A line whose numbers alone have changed is no news, unless it is a
// one-time warning. leftOut counts what could not be read, now and before.
func (r report) notification(before report, leftOut, leftOutBefore int, now time.Time) string {
	var news []string
	for _, line := range r.Lines {
		known := slices.ContainsFunc(before.Lines, func(old reportLine) bool {
			return old.Until.Equal(line.Until) && withoutDigits(old.Text) == withoutDigits(line.Text)
		})
		if !known {
			news = append(news, string(line.Text))
		}
	}
	reminderDue := leftOut > 0 && now.Sub(r.Notified).Abs() >= reportPeriod
	if len(news) == 0 && len(r.Lines) > 0 && (reminderDue || leftOut > leftOutBefore) {
		news = []string{string(r.Lines[0].Text)}
	}
	if len(news) == 0 {
		return ""
	}
	text := "About the last backup: " + news[0] + "."
	if leftOut > 1 {
		text += fmt.Sprintf(" Porch cannot read %d files or folders in all.", leftOut)
	}
	if len(r.Lines) > 1 {
		text += " `porch status` says more."
	}
	return text
}

func withoutDigits(text schedule.Path) string {
	return strings.Join(strings.FieldsFunc(string(text), unicode.IsDigit), "")
}

// updateReport ignores a failure, since a full disk must not fail the backup.
func (f Folders) updateReport(change func(report) report) {
	defer f.lockState(string(reportFile))()
	old, _ := reportFile.load(f)
	_ = reportFile.save(f, change(old))
}

// reportedWarnings returns nothing once the schedule is off.
func (f Folders) reportedWarnings() (warnings []string) {
	if plan, _ := f.Plan(); len(plan.Paths) == 0 {
		return nil
	}
	r, _ := reportFile.load(f)
	for _, line := range r.Lines {
		warnings = append(warnings, string(line.Text))
	}
	return warnings
}
