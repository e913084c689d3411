package agent

import (
	"slices"
	"time"

	"github.com/porch-backup/porch/agent/roster"
	"github.com/porch-backup/porch/agent/status"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/oserr"
	"github.com/porch-backup/porch/internal/units"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/wan/circle"
)

// troublePatience keeps a holder's hiccup out of the status.
const troublePatience = 3 * time.Second

// holdsBackupsUp are the kinds of concern that can explain why a device's archives wait.
var holdsBackupsUp = []status.Kind{
	status.Refused, status.Disk, status.Starting, status.Unreachable, status.NoHolders,
	status.HeldBack, status.Weakened, status.Holder, status.Coordinator,
}

// obstacles lists what keeps backups from becoming safe, the weightiest first.
func (a *Agent) obstacles(s *session, p status.Protection) (found []status.Concern) {
	add := func(c status.Concern) { found = append(found, c) }
	view := a.roster.View()
	standing := a.roster.Standing()
	if standing.Refusal != nil {
		return append(found, status.Concernf(status.Refused, "%v", standing.Refusal).At(status.Failure))
	}
	if problem := a.disk.problem(); problem != nil {
		add(status.Concernf(status.Disk, "%v", problem).At(status.Failure))
	} else if s == nil {
		add(status.Concernf(status.Starting, "%v", errStarting).At(status.Busy))
	}
	found = append(found, status.GatewayConcerns(standing.Duplicated, a.uplink.Status().ClockSet, time.Since(a.started))...)
	if p.Stages.Unreachable > 0 {
		add(status.Concernf(status.Unreachable, "%s of the backups cannot be reached, because too many of the homes that hold them are lost, "+
			"or this gateway's disk damaged them before they were offsite; "+
			"back up again to replace what you still have, and then prune", units.Size(p.Stages.Unreachable)).At(status.Failure))
	}
	_, grouped := view.Current()
	coordinatorsDisk, waitsForDisk := a.coordinatorDiskConcern(view, standing, p)
	switch fault := a.joinFault.Load(); {
	case fault != nil:
		add(status.Concernf(status.NoHolders, "nothing is offsite: %v", *fault))
	case view.Circle.IsZero():
		add(status.Concernf(status.NoHolders, "nothing is offsite: this gateway is in no circle; start one with `porchd invite`, or use `porchd join`").
			Advise(status.Invite, "Invite a friend, or join a friend's circle."))
	case standing.Outlook.Problem != "":
		add(status.Concernf(status.NoHolders, "%s", standing.Outlook.Problem).Advise(status.Invite, ""))
	case !grouped && standing.Fault != nil && !waitsForDisk:
		add(status.Concernf(status.NoHolders, "nothing is offsite: the coordinator has to choose the holders, and does not answer"))
	case p.NewBackupsBlocked && p.Stage >= archive.Safe && p.UnknownBytes == 0:
		add(status.Concernf(status.NoHolders, "new backups cannot get offsite, because too few of the homes chosen for them answer; if that lasts, ask them to check their gateways"))
	}
	if held := a.uplink.Status().Held; held != "" {
		add(status.Concernf(status.HeldBack, "%s", held))
	}
	switch {
	case p.LostHolders == 0:
	case s.hasVacantSlot(view):
		add(status.Concernf(status.Weakened, "a home that held blocks is lost, and the circle has none to take its place; invite another friend").
			Say("A home that held pieces of the backups is lost, and the circle has none to take its place.").Advise(status.Invite, ""))
	case !standing.Coordinated:
		add(status.Concernf(status.Weakened, "a home that held blocks is lost, and only the circle's coordinator can choose another; "+
			"ask whoever runs the coordinator to bring it back or, if their home has lost it, to recover that home%s", a.successionAdvice(view)).
			Say("A home that held pieces of the backups is lost, and only the circle's coordinator can choose another."))
	}
	if s != nil && p.Stages.Lowest() < archive.Safe {
		found = append(found, a.troubledHolders(s)...)
	}
	if waitsForDisk {
		add(coordinatorsDisk)
	} else if grouped && standing.Fault != nil {
		add(status.Concernf(status.Coordinator, "the coordinator does not answer; %s%s%s",
			withoutCoordinator(p), callAdvice(view, standing), a.successionAdvice(view)))
	}
	found = append(found, a.cutOffConcerns(view, standing)...)
	found = append(found, a.splitConcerns(view)...)
	return slices.Compact(found)
}

// withoutCoordinator says what a coordinator's absence means for this home.
func withoutCoordinator(p status.Protection) string {
	if p.NewBackupsBlocked || p.LostHolders > 0 || p.UnknownBytes > 0 || p.Stages.Unreachable > 0 {
		return "until it does, no holder can be replaced and no home can join"
	}
	return "backups and restores go on, but repairs and new homes wait"
}

// groupsInUse returns the current group, and the older ones that have archives.
func (s *session) groupsInUse(view *roster.View) []circle.Group {
	used := s.buffer.Groups()
	return slices.DeleteFunc(view.Own(), func(g circle.Group) bool { return !g.Current && used[g.ID] == 0 })
}

// hasVacantSlot reports whether the coordinator has given a holder up, and found no other.
func (s *session) hasVacantSlot(view *roster.View) bool {
	return slices.ContainsFunc(s.groupsInUse(view), func(g circle.Group) bool {
		return slices.ContainsFunc(g.Slots, func(slot circle.Slot) bool { return slot.Holder == 0 })
	})
}

func (a *Agent) troubledHolders(s *session) (found []status.Concern) {
	if err := s.depot.Trouble(); err != nil && a.roster.View().Charter().Depot == circle.All {
		found = append(found, status.Concernf(status.Holder, "the circle's depot takes no blocks just now: %v", err))
	}
	for _, t := range s.disperser.Troubles() {
		m, _ := a.roster.View().Member(t.Home)
		switch home := (status.Home{ID: t.Home, Name: m.Name}); {
		case time.Since(t.Since) < troublePatience, t.Home == 0:
		case wire.Answered(t.Err):
			found = append(found, status.Concernf(status.Holder, "%s takes no blocks just now: %v", home.Title(), t.Err).
				Say("%s takes no pieces just now: %v.", home.Label(), t.Err).Advise("", "If that lasts, tell them, or invite another home."))
		case oserr.Damaged(t.Err):
			found = append(found, status.Concernf(status.Holder, "this gateway cannot read the backups that it should send; check its disk's cable and power"))
		default:
			found = append(found, status.Concernf(status.Holder, "%s does not answer; its blocks wait until it is back", home.Title()).
				Say("%s does not answer. Its pieces wait until it is back.", home.Label()).Advise("", "If that lasts, ask them to check their gateway."))
		}
	}
	return found
}
