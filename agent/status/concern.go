package status

import (
	"fmt"
	"strings"
	"time"

	"github.com/porch-backup/porch/internal/disk"
	"github.com/porch-backup/porch/internal/phonebox"
	"github.com/porch-backup/porch/internal/units"
)

// Level is how much attention something needs.
type Level string

// The levels.
const (
	OK      Level = "ok"
	Busy    Level = "busy"    // it will come right by itself
	Setup   Level = "setup"   // a step of the first run is still to be taken
	Warning Level = "warning" // the backups are less safe than they should be
	Failure Level = "failure" // backups have stopped, or cannot be restored
)

// Levels lists them all.
var Levels = []Level{OK, Busy, Setup, Warning, Failure}

// Kind says what a concern is about.
type Kind string

// The kinds.
const (
	Refused     Kind = "refused"
	Starting    Kind = "starting"
	Disk        Kind = "disk"
	Unreachable Kind = "unreachable"
	NoHolders   Kind = "no_holders"  // the circle cannot give new backups the holders they need
	HeldBack    Kind = "held_back"   // by a pause, the timetable or the cap
	Holder      Kind = "holder"      // one takes no blocks
	Weakened    Kind = "weakened"    // blocks are missing that only a repair can bring
	Away        Kind = "away"        // so many holders that a restore would wait
	Quiet       Kind = "quiet"       // a vault gets no backups
	Coordinator Kind = "coordinator" // it does not answer
	SmallBuffer Kind = "small_buffer"
	Holding     Kind = "holding"   // other homes' backups need something of this one
	Duplicate   Kind = "duplicate" // a copy of this gateway is running
	Clock       Kind = "clock"     // NTP has not set it
	CutOff      Kind = "cut_off"   // no other home answers
	Phones      Kind = "phones"    // one cannot back up
)

// Kinds lists them all.
var Kinds = []Kind{Refused, Starting, Disk, Unreachable, NoHolders, HeldBack, Holder, Weakened, Away, Quiet, Coordinator, SmallBuffer, Holding, Duplicate, Clock, CutOff, Phones}

// Action is the porchd command, and the page's button, that helps.
type Action string

// The actions.
const (
	Pair      Action = "pair"
	Invite    Action = "invite"
	Resume    Action = "resume"
	AdoptDisk Action = "adopt-disk"
	Call      Action = "call"
)

// Concern is one thing that is not as it should be.
type Concern struct {
	Kind  Kind  `json:"kind"`
	Level Level `json:"level"`
	// Text and Advice are sentences for someone without a terminal.
	Text   string `json:"text"`
	Advice string `json:"advice,omitempty"`
	Action Action `json:"action,omitempty"`
	// Problem is the same as an error message, which may name commands.
	Problem string `json:"-"`
}

// Concernf makes a warning of a message in the form "what happened; what follows or what to do".
func Concernf(kind Kind, format string, args ...any) Concern {
	problem := fmt.Sprintf(format, args...)
	text, advice, _ := strings.Cut(problem, "; ")
	return Concern{Kind: kind, Level: Warning, Text: sentence(text), Advice: sentence(advice), Problem: problem}
}

// At gives the concern another level.
func (c Concern) At(level Level) Concern {
	c.Level = level
	return c
}

// Say rewords the text.
func (c Concern) Say(format string, args ...any) Concern {
	c.Text = fmt.Sprintf(format, args...)
	return c
}

// Advise names the action that helps and, unless advice is empty, rewords the advice for it.
func (c Concern) Advise(action Action, advice string) Concern {
	c.Action = action
	if advice != "" {
		c.Advice = advice
	}
	return c
}

// refine weighs a concern by the rest of the status.
func (s *Status) refine(c Concern) Concern {
	switch {
	case c.Kind == Disk && s.Buffer.Disk == disk.Replaced:
		return c.Advise(AdoptDisk, "Bring the old disk back, or start afresh on this one.")
	case c.Kind == Disk && s.Buffer.Disk == disk.Different:
		return c.Advise(AdoptDisk, "Bring the right disk back, or use this one with the files on it.")
	case c.Kind == Disk && s.Gateway.Home == nil && s.Circle.Key == nil:
		return c.At(Setup)
	case c.Kind == Disk && s.Buffer.Disk == disk.Missing:
		return c.Advise("", "Check that it is plugged in and has power. Backups go on by themselves once it is back.")
	case c.Kind == NoHolders && s.isNew():
		return c.At(Setup)
	case c.Kind == HeldBack && s.WAN.Paused:
		return c.Say("Transfers with other homes are %s.", strings.TrimSuffix(s.WAN.Held, " until `porchd resume`")).Advise(Resume, "")
	case c.Kind == HeldBack && s.WAN.Window != "" && !s.capIsSpent():
		return c.At(Busy)
	}
	return c
}

// isNew reports whether it is known that no backup has been made or tried.
func (s *Status) isNew() bool {
	vaultsKnown := s.Buffer.Ready || s.Gateway.Home == nil
	return vaultsKnown && !s.backedUp() && !s.Buffer.IntakeWaits
}

func (s *Status) capIsSpent() bool {
	return s.WAN.MonthlyCap != 0 && s.WAN.MonthBytes >= s.WAN.MonthlyCap
}

// derivedConcerns returns the concerns that follow from the status's own fields.
func (s *Status) derivedConcerns() (concerns []Concern) {
	p := s.Protection
	if p.WeakenedBytes > 0 && p.LostHolders == 0 && !p.Partial {
		concerns = append(concerns, Concernf(Weakened, "%s of the backups lacks spare pieces; the other homes rebuild them as soon as they can", units.Size(p.WeakenedBytes)))
	}
	concerns = append(concerns, s.holderConcerns()...)
	for _, v := range s.Vaults {
		if v.Quiet {
			advice := "Switch it on at home, and check that its backups run. If it is retired, revoke it."
			if _, isPhone := phonebox.NameOf(v.Name); isPhone {
				advice = "If it has new photos, open its app at home, and see why they are not sent. If it is retired, revoke it."
			}
			concerns = append(concerns, Concernf(Quiet, "%s has not backed up for %s", v.Name, s.silence(v)).
				Say("The last backup of %s was %s ago.", v.Name, s.silence(v)).
				Advise("", advice))
		}
	}
	if b := s.Buffer; b.Ready && b.Needed > b.Size {
		concerns = append(concerns, Concernf(SmallBuffer, "a buffer of %s is too small: blocks that wait for this home's computers to wake need %s, "+
			"so other homes' backups are held up; raise buffer_size, or use auto on a larger disk", units.Size(b.Size), units.Size(b.Needed)))
	}
	return concerns
}

// silence words the time since a vault's last backup.
func (s *Status) silence(v Vault) string {
	seconds := s.Time - v.LastSnapshot
	for _, unit := range []struct {
		name   string
		length time.Duration
	}{{"days", units.Day}, {"hours", time.Hour}, {"minutes", time.Minute}} {
		if n := seconds / int64(unit.length/time.Second); n >= 2 {
			return fmt.Sprint(n, " ", unit.name)
		}
	}
	return "a while"
}

// holders counts the homes that hold any of the backups, and those of them that are away.
func (s *Status) holders() (all, away int) {
	for _, home := range s.Circle.Members {
		if home.TheyHoldBytes > 0 {
			all++
			if !home.Online {
				away++
			}
		}
	}
	return all, away
}

func plural(n int, one, many string) string {
	if n == 1 {
		return one
	}
	return many
}

// sentence leaves alone a first word that is a path or the name of a setting.
func sentence(text string) string {
	if text == "" {
		return ""
	}
	if first, _, _ := strings.Cut(text, " "); 'a' <= text[0] && text[0] <= 'z' && !strings.ContainsAny(first, "_/") {
		text = strings.ToUpper(text[:1]) + text[1:]
	}
	return strings.TrimSuffix(text, ".") + "."
}
