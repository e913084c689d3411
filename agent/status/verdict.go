package status

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/disk"
	"github.com/porch-backup/porch/internal/units"
)

// Judge completes a status with its concerns and the one sentence. obstacles
// are those that only the running gateway knows, the weightiest first.
func (s *Status) Judge(obstacles []Concern) {
	s.Concerns = []Concern{}
	s.Problems = []string{}
	for _, c := range slices.Concat(obstacles, s.derivedConcerns()) {
		s.Concerns = append(s.Concerns, s.refine(c))
		s.Problems = append(s.Problems, c.Problem)
	}
	if _, stuck := s.Concern(NoHolders, Holder, Weakened); stuck && s.Protection.Stage < archive.Safe {
		s.Protection.SecondsTo.Safe = nil // the pace of the line says nothing of when that ends
	}
	s.Level, s.Summary, s.Cause = s.verdict()
	s.warnOfDuplicate()
}

// Concern returns the first concern that is of one of the kinds.
func (s *Status) Concern(kinds ...Kind) (Concern, bool) {
	i := slices.IndexFunc(s.Concerns, func(c Concern) bool { return slices.Contains(kinds, c.Kind) })
	if i < 0 {
		return Concern{}, false
	}
	return s.Concerns[i], true
}

// Aside reports whether one of the problems is about something other than the
// circle's standing: a device, the disk, or who happens to be online.
func (s *Status) Aside(problem string) bool {
	return slices.ContainsFunc(s.Concerns, func(c Concern) bool {
		return c.Problem == problem && slices.Contains([]Kind{Disk, Quiet, Away, Holding, Clock}, c.Kind)
	})
}

func (s *Status) has(kind Kind) bool {
	_, ok := s.Concern(kind)
	return ok
}

// kindIfAny returns kind if there is such a concern, and otherwise no kind.
func (s *Status) kindIfAny(kind Kind) Kind {
	c, _ := s.Concern(kind)
	return c.Kind
}

var diskWords = map[disk.State]string{
	disk.Missing: "is missing", disk.Unsuitable: "cannot be used", disk.Replaced: "is not the one it had",
	disk.Different: "is not the one it had", disk.Full: "is full", disk.Stalled: "has stopped answering", disk.Failing: "is failing",
}

// verdict takes no text from elsewhere: anyone on the LAN may read the sentence,
// so it names no device, home, path or address.
func (s *Status) verdict() (Level, string, Kind) {
	p := s.Protection
	trouble, diskTrouble := s.Concern(Disk)
	switch {
	case s.Circle.Refused:
		return Failure, "This gateway was replaced, or is out of its circle. It sends nothing offsite.", Refused
	case diskTrouble && trouble.Level == Setup && s.Buffer.Disk != disk.Missing:
		return Setup, "Porch cannot use the disk that it found. Backups can start once it has one that suits.", Disk
	case diskTrouble && trouble.Level == Setup:
		return Setup, "Porch needs a disk. Backups can start once it has one.", Disk
	case diskTrouble:
		return Failure, fmt.Sprintf("The gateway's disk %s. New backups have to wait.", cmp.Or(diskWords[s.Buffer.Disk], "cannot be used")), Disk
	case !s.Buffer.Ready:
		return Busy, "The gateway is reading its disk.", Starting
	case p.Stages.Unreachable > 0:
		return Failure, fmt.Sprintf("%s of the backups cannot be reached. Too many of the homes that held it are lost.", units.Size(p.Stages.Unreachable)), Unreachable
	case s.Gateway.Home == nil:
		return Setup, "No computer is paired yet.", ""
	case p.Partial && s.has(Away):
		return Warning, "The gateway is still learning from the other homes what they hold. Some of them do not answer.", Away
	case p.Partial:
		return Busy, "The gateway is still learning from the other homes what they hold.", ""
	case !s.backedUp() && !s.Buffer.IntakeWaits:
		return Setup, "No backup has finished yet.", ""
	case p.Stage == archive.Buffered:
		return s.notOffsite()
	}
	return s.offsite()
}

// backedUp reports whether there is anything to restore. Pairing alone stores a key.
func (s *Status) backedUp() bool {
	return slices.ContainsFunc(s.Vaults, func(v Vault) bool { return v.LastSnapshot != 0 && v.Archives > 0 })
}

// notOffsite is the verdict while a fire would lose something.
func (s *Status) notOffsite() (Level, string, Kind) {
	p := s.Protection
	size := units.Size(p.Stages.Buffered)
	rest := " The rest is offsite."
	if p.UnknownBytes > 0 {
		rest = " The rest is not confirmed by the homes that hold it."
	}
	none := p.Stages.Buffered == p.Stages.Total()
	if p.Stages.Buffered > p.Stages.Total()/100*99 {
		rest = "" // a few keys are no comfort
	}
	c, stuck := s.Concern(NoHolders, HeldBack, Weakened, Holder, Away)
	switch {
	case c.Kind == NoHolders && none:
		return Warning, "Nothing is offsite. The backups are in this home only.", NoHolders
	case c.Kind == HeldBack && s.WAN.Paused:
		return Warning, fmt.Sprintf("%s is not offsite yet, and sending is paused.%s", size, rest), HeldBack
	case c.Kind == HeldBack && c.Level == Busy && !s.has(Weakened) && !s.has(Away):
		return s.unlessQuiet(Busy, fmt.Sprintf("%s waits for the hours set for sending.%s", size, rest), HeldBack)
	case stuck:
		return Warning, fmt.Sprintf("%s is in this home only.%s", size, rest), c.Kind
	}
	return s.unlessQuiet(Busy, fmt.Sprintf("%s is still on its way to the other homes.%s", size, rest), "")
}

// offsite is the verdict once everything would survive the loss of this home.
func (s *Status) offsite() (Level, string, Kind) {
	p := s.Protection
	holders, _ := s.holders()
	margin := s.margin()
	c, stuck := s.Concern(NoHolders, HeldBack, Holder)
	switch {
	case p.Asking && (p.UnknownBytes > 0 || !s.has(Weakened)):
		return s.unlessQuiet(Busy, "The gateway is asking the other homes whether they still have the backups.", "")
	case p.UnknownBytes > 0:
		return Warning, "It is not known whether everything is still offsite, and a restore would have to wait. " + s.unconfirmed() + ".", s.kindIfAny(Away)
	case s.has(Weakened):
		return Warning, "Protection is reduced, but everything is still offsite. " + margin, Weakened
	case s.has(Away):
		return Warning, "Everything is offsite, but a restore might have to wait. Too many of the homes that hold it are away.", Away
	case p.Stage == archive.Offsite && stuck:
		return s.unlessQuiet(c.Level, fmt.Sprintf("Everything is offsite. %s still lacks some of its spare pieces.", units.Size(p.Stages.Offsite)), c.Kind)
	case p.Stage == archive.Offsite:
		return s.unlessQuiet(Busy, fmt.Sprintf("Everything is offsite. Spare pieces of %s are still on their way.", units.Size(p.Stages.Offsite)), "")
	case s.has(NoHolders) && (p.N == 0 || p.NewBackupsBlocked):
		return s.unlessQuiet(Warning, "Everything so far is offsite, but new backups lack homes to hold them.", NoHolders)
	case p.UnconfirmedHomes > 0:
		return s.unlessQuiet(OK, "Everything is offsite. "+margin, "")
	case p.HomesCanBeLost == 0 && holders == 1:
		return s.unlessQuiet(OK, "Everything is safe. One other home holds a copy.", "")
	case p.HomesCanBeLost == 0:
		return s.unlessQuiet(Warning, "Everything is offsite. "+margin, "")
	}
	return s.unlessQuiet(OK, "Everything is safe. "+margin, "")
}

// unlessQuiet keeps "everything" from vouching for files that never arrived.
func (s *Status) unlessQuiet(level Level, summary string, cause Kind) (Level, string, Kind) {
	quiet := slices.DeleteFunc(slices.Clone(s.Vaults), func(v Vault) bool { return !v.Quiet })
	if len(quiet) == 0 {
		return level, summary, cause
	}
	summary = fmt.Sprintf("%d devices have stopped backing up.", len(quiet))
	if len(quiet) == 1 {
		summary = fmt.Sprintf("One device has not backed up for %s.", s.silence(quiet[0]))
	}
	if s.Protection.Stage >= archive.Safe && s.Protection.UnconfirmedHomes == 0 {
		summary += " All that has arrived is safe."
	}
	return Warning, summary, Quiet
}
