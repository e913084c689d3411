package companion

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/porch-backup/porch/companion/backup"
	"github.com/porch-backup/porch/internal/units"
)

func TestWhenAReportIsNews(t *testing.T) {
	cloud := func(text string) remarks { return remarks{warnings: []backup.Warning{{Text: text}}} }
	lost := remarks{warnings: []backup.Warning{{Text: "lost most", Once: true}}}
	var unplugged remarks
	unplugged.addProblem("/usb", errors.New("missing"))

	var last report
	var leftOut int
	now := time.Unix(2e9, 0)
	for i, step := range []struct {
		after    time.Duration
		remarks  remarks
		notifies string
		lines    int
	}{
		{0, cloud("in the cloud: 7"), "cloud", 1},
		{time.Hour, cloud("in the cloud: 12"), "", 1},
		{time.Hour, lost, "lost most", 1},
		{time.Hour, remarks{}, "", 1},
		{time.Hour, unplugged, "/usb: missing", 2},
		{6 * units.Day, unplugged, "", 2},
		{2 * units.Day, unplugged, "/usb: missing", 1},
		{time.Hour, remarks{}, "", 0},
	} {
		now = now.Add(step.after)
		next := last.next(step.remarks, now)
		text := next.notification(last, step.remarks.leftOut, leftOut, now)
		if !strings.Contains(text, step.notifies) || (text == "") != (step.notifies == "") || len(next.Lines) != step.lines {
			t.Errorf("step %d notifies %q, with the report %v", i, text, next.Lines)
		}
		if text != "" {
			next.Notified = now
		}
		last = next
		leftOut = step.remarks.leftOut
	}
}
