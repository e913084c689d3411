package ops

import (
	"strings"
	"testing"
	"time"

	"github.com/porch-backup/porch/companion"
	"github.com/porch-backup/porch/companion/schedule"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/units"
	"github.com/porch-backup/porch/lan"
)

func TestTheVerdictSaysSafeOnlyWhenEverythingIsKnownToBe(t *testing.T) {
	now := time.Unix(2e9, 0)
	safe := func() *Status {
		plan := schedule.Default()
		plan.Since = now.Add(-30 * units.Day)
		return &Status{
			Running:  true,
			Schedule: &plan,
			History:  schedule.History{Succeeded: now.Add(-5 * time.Minute), Plan: plan.Since},
			Remote: Remote{
				Reachable: true,
				Status:    &lan.Status{N: 4, Bytes: archive.Bytes{Safe: 1000}, Protection: lan.Protection{Level: "ok"}},
				Latest:    &Snapshot{Stage: archive.Safe},
			},
		}
	}
	if got, want := safe().Verdict(now), (Verdict{OK, "Your files are safe.", "The last backup was 5 minutes ago."}); got != want {
		t.Errorf("got %+v", got)
	}
	for _, c := range []struct {
		says   string
		level  Level
		change func(*Status)
	}{
		{"does not answer", Warning, func(s *Status) { s.Remote = Remote{} }},
		{"cannot serve", Failure, func(s *Status) { s.Remote = Remote{Reachable: true, Problem: "no disk"} }},
		{"out of reach", Failure, func(s *Status) { s.Bytes.Unreachable = 1 }},
		{"test restore", Failure, func(s *Status) { s.Proof.Loss = "damaged" }},
		{"failing", Failure, func(s *Status) { s.History.Error = "no room" }},
		{"needs attention", Failure, func(s *Status) { s.Protection.Level = "failure" }},
		{"has a warning", Warning, func(s *Status) { s.Protection.Level = "warning" }},
		{"not lately confirmed", Warning, func(s *Status) { s.Protection.UnknownBytes = 1 }},
		{"has been found", Setup, func(s *Status) { s.Schedule, s.Paused = nil, []schedule.Path{"/a"} }},
		{"Nothing is backed up", Setup, func(s *Status) { s.Schedule = nil }},
		{"Backing up", Busy, func(s *Status) { s.Backup = &companion.Underway{} }},
		{"paused for 2 hours", Warning, func(s *Status) { s.PausedUntil = now.Add(2 * time.Hour) }},
		{"not running", Warning, func(s *Status) { s.Running = false }},
		{"asking the other homes", Busy, func(s *Status) { s.Incomplete = true }},
		{"first backup", Busy, func(s *Status) { s.Latest = nil }},
		{"unfinished", Warning, func(s *Status) { s.Latest.Checkpoint = true }},
		{"yet to be backed up", Busy, func(s *Status) { s.Schedule.Since = now }},
		{"is old", Warning, func(s *Status) { s.History.Succeeded = now.Add(-4 * units.Day) }},
		{"not safe from a fire", Warning, func(s *Status) { s.N, s.Latest.Stage = 0, archive.Buffered }},
		{"on its way", Busy, func(s *Status) { s.Latest.Stage = archive.Buffered }},
		{"would survive a fire", Busy, func(s *Status) { s.Latest.Stage = archive.Offsite }},
		{"except for 2 items", Warning, func(s *Status) { s.History.LeftOut = 2 }},
		{"3 files only in the cloud", Warning, func(s *Status) { s.Latest.CloudOnly = 3 }},
		{"with a warning", Warning, func(s *Status) { s.Warnings = []string{"moved"} }},
		{"have reached", OK, func(s *Status) { s.Protection = lan.Protection{} }},
	} {
		s := safe()
		c.change(s)
		if got := s.Verdict(now); got.Level != c.level || !strings.Contains(got.Headline, c.says) {
			t.Errorf("want %s and %q, got %+v", c.level, c.says, got)
		}
	}
}
