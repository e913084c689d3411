package ops

import (
	"cmp"
	"fmt"
	"time"

	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/units"
)

// Level is how a Verdict looks. The values are those of the gateway's status.
type Level string

// The levels.
const (
	OK      Level = "ok"
	Busy    Level = "busy"
	Setup   Level = "setup"
	Warning Level = "warning"
	Failure Level = "failure"
)

// Verdict is the one sentence about a computer's backups.
type Verdict struct {
	Level    Level  `json:"level"`
	Headline string `json:"headline"`
	Detail   string `json:"detail,omitempty"`
}

// Verdict says the worst that is true. It says "safe" only of a recent backup that
// is whole, and whose holders have lately confirmed it.
func (s *Status) Verdict(now time.Time) Verdict {
	for _, judge := range []func(time.Time) Verdict{s.judgeFailures, s.judgeSchedule, s.judgeLatest} {
		if v := judge(now); v.Level != "" {
			return v
		}
	}
	return s.judgeProtection(now)
}

func (s *Status) judgeFailures(time.Time) Verdict {
	retrying := s.Backup != nil && s.Backup.BytesDone > 0
	failing := s.Schedule != nil && s.History.Error != "" && !s.History.Away && !retrying
	switch {
	case s.Problem != "":
		return Verdict{Failure, "The gateway cannot serve this computer just now.", s.Problem}
	case s.Status != nil && s.Bytes.Unreachable > 0 && !s.Incomplete:
		return Verdict{Failure, Size(s.Bytes.Unreachable) + " of the backups is out of reach.", s.Protection.Summary}
	case s.Proof.Loss != "":
		return Verdict{Failure, "A test restore from the other homes has failed.", s.Proof.Loss}
	case failing:
		return Verdict{Failure, "Backups are failing.", string(s.History.Error)}
	}
	return Verdict{}
}

func (s *Status) judgeSchedule(now time.Time) Verdict {
	switch {
	case len(s.Paused) > 0:
		return Verdict{Setup, "Your backup has been found.", "Bring your files back, and then backups start again."}
	case s.Schedule == nil:
		return Verdict{Setup, "Nothing is backed up automatically.", s.lastBackup(now)}
	case s.Backup != nil && s.Status != nil:
		return Verdict{Busy, "Backing up.", cmp.Or(s.Waiting, "You can close the lid at any time.")}
	case !s.PausedUntil.IsZero():
		return Verdict{Warning, "Backups are paused for " + Roughly(s.PausedUntil.Sub(now)) + ".", s.lastBackup(now)}
	case !s.Running:
		return Verdict{Warning, "Automatic backups are not running.", s.lastBackup(now)}
	}
	return Verdict{}
}

// staleAfter is the age at which the service alerts, too.
const staleAfter = 3 * units.Day

func (s *Status) judgeLatest(now time.Time) Verdict {
	switch {
	case s.Status == nil:
		return Verdict{Warning, "The gateway does not answer.", s.lastBackup(now) + " Backups go on when this computer can reach it again."}
	case s.Incomplete:
		return Verdict{Busy, "The gateway is asking the other homes what they hold.", ""}
	case s.Latest == nil:
		return Verdict{Busy, "The first backup is about to start.", ""}
	case s.Latest.Checkpoint:
		return Verdict{Warning, "The last backup is unfinished.", "The next goes on from where it stopped."}
	case s.History.Succeeded.IsZero() || !s.latestCoversSchedule():
		return Verdict{Busy, "The folders that you chose have yet to be backed up.", ""}
	case now.Sub(s.History.Succeeded) > max(staleAfter, 2*s.Schedule.Every):
		return Verdict{Warning, "The backup is old.", s.lastBackup(now)}
	}
	return Verdict{}
}

// latestCoversSchedule is false between a change of the schedule and its first backup.
func (s *Status) latestCoversSchedule() bool {
	tried := s.History.Plan.Equal(s.Schedule.Since) && s.History.Error == ""
	return tried || s.History.Succeeded.After(s.Schedule.Since)
}

func (s *Status) judgeProtection(now time.Time) Verdict {
	last := s.lastBackup(now)
	home := Level(s.Protection.Level)
	switch {
	case s.N == 0 && s.Latest.Stage < archive.Offsite:
		return Verdict{Warning, "Backed up at home, but not safe from a fire.", "No other home stores for this one yet. Invite friends on the router's Porch page."}
	case home == Failure:
		return Verdict{Failure, "The gateway needs attention.", s.Protection.Summary}
	case s.Protection.UnknownBytes > 0:
		return Verdict{Warning, "The other homes have not lately confirmed your backup.", s.Protection.Summary}
	case s.Latest.Stage < archive.Offsite && home == Warning:
		return Verdict{Warning, "The last backup has not left the house yet.", s.Protection.Summary}
	case s.Latest.Stage < archive.Offsite:
		return Verdict{Busy, "Backed up, and on its way to the other homes.", cmp.Or(s.Waiting, "The gateway sends it while this computer sleeps.")}
	case s.History.LeftOut > 0:
		return Verdict{Warning, "Backed up, except for " + Count(s.History.LeftOut, "item") + " that Porch cannot read.", last}
	case s.Latest.CloudOnly > 0:
		return Verdict{Warning, "Backed up, except for " + Count(s.Latest.CloudOnly, "file") + " only in the cloud.", last}
	case len(s.Warnings) > 0:
		return Verdict{Warning, "Backed up, but with a warning.", last}
	case home == Warning:
		return Verdict{Warning, "Your files are in other homes, but the gateway has a warning.", s.Protection.Summary}
	case s.Latest.Stage < archive.Safe:
		return Verdict{Busy, "Your files would survive a fire.", "Some spare pieces are still on their way."}
	case home == "": // a gateway of 0.1.0 does not ask the holders
		return Verdict{OK, "Your files have reached the other homes.", last}
	}
	return Verdict{OK, "Your files are safe.", last}
}

func (s *Status) lastBackup(now time.Time) string {
	last := s.History.Succeeded
	if last.IsZero() && s.Latest != nil {
		last = s.Latest.Time
	}
	switch age := now.Sub(last); {
	case last.IsZero():
		return ""
	case age < -time.Minute:
		return "The last backup is dated " + last.Local().Format(time.DateOnly) + ", so a clock is wrong."
	default:
		return fmt.Sprintf("The last backup was %s ago.", Roughly(age))
	}
}

// Roughly spells a length of time in its largest unit.
func Roughly(d time.Duration) string {
	switch {
	case d < time.Minute:
		return "less than a minute"
	case d < time.Hour-30*time.Second:
		return Count(int64(d.Round(time.Minute)/time.Minute), "minute")
	case d < 2*units.Day:
		return Count(int64(d.Round(time.Hour)/time.Hour), "hour")
	}
	return Count(int64(d.Round(units.Day)/units.Day), "day")
}
