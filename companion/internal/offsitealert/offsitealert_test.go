package offsitealert

import (
	"strings"
	"testing"
	"time"

	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/units"
	"github.com/porch-backup/porch/lan"
)

// look is one of a computer's looks at its gateway.
type look struct {
	after   time.Duration
	stages  []archive.Stage // of the archives 1, 2, 3 and so on; pruned ones are gone
	unknown bool
	want    string
}

const gone = archive.Offloaded + 1

func TestOnlyABackupThatStopsBeingOffsiteRaisesAnAlert(t *testing.T) {
	const (
		safe, buffered, unreachable = archive.Safe, archive.Buffered, archive.Unreachable
		lost, unconfirmed           = "no longer offsite", "not confirmed"
	)
	at := func(stages ...archive.Stage) []archive.Stage { return stages }
	for name, looks := range map[string][]look{
		"a new backup is on its way": {{stages: at(buffered)}, {stages: at(safe)}, {stages: at(safe, buffered)}, {stages: at(safe, safe)}},
		"a prune meets a new backup": {{stages: at(safe, safe)}, {stages: at(gone, safe, buffered)}},
		"a spare block is lost":      {{stages: at(safe)}, {stages: at(archive.Offsite)}},
		"it was lost unobserved":     {{stages: at(unreachable, buffered), want: lost}},
		"only the gateway's copy is left, twice": {
			{stages: at(safe)},
			{stages: at(buffered), want: lost},
			{after: units.Day, stages: at(buffered)},
			{after: 7 * units.Day, stages: at(buffered, buffered), want: lost},
			{stages: at(safe, safe)},
			{stages: at(safe, buffered), want: lost},
		},
		"the holders are off for a night": {
			{stages: at(safe), unknown: true},
			{after: 9 * time.Hour, stages: at(safe)},
			{after: 16 * time.Hour, stages: at(safe), unknown: true},
		},
		"they stay silent, and then count as lost": {
			{stages: at(safe), unknown: true},
			{after: units.Day, stages: at(safe), unknown: true, want: unconfirmed},
			{after: units.Day, stages: at(safe), unknown: true},
			{stages: at(unreachable), want: lost},
		},
		"the clock goes back": {
			{stages: at(unreachable), want: lost},
			{after: -900 * units.Day, stages: at(unreachable), want: lost},
		},
	} {
		var memory Memory
		now := time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)
		for i, l := range looks {
			var status lan.Status
			var archives []archive.Info
			for number, stage := range l.stages {
				if stage != gone {
					archives = append(archives, archive.Info{Number: uint64(number + 1), Size: 10, Stage: stage})
					status.Bytes.Add(stage, 10)
				}
			}
			if l.unknown {
				status.Protection.UnknownBytes = 10
			}
			if memory.NeedsListing(status.Bytes) {
				memory = memory.Listed(archives)
			}
			now = now.Add(l.after)
			var alert string
			memory, alert = memory.Judge(status, now)
			if (alert == "") != (l.want == "") || !strings.Contains(alert, l.want) {
				t.Errorf("%s, look %d: the alert is %q, want %q", name, i+1, alert, l.want)
			}
		}
	}
}

func TestAnUploadUnderWayIsNotListed(t *testing.T) {
	memory := Memory{Bytes: archive.Bytes{Safe: 100}}
	for _, bytes := range []archive.Bytes{{Safe: 100}, {Safe: 100, Buffered: 50}, {Safe: 120, Buffered: 30}, {Offloaded: 100}} {
		if memory.NeedsListing(bytes) {
			t.Errorf("%+v is listed", bytes)
		}
	}
}
