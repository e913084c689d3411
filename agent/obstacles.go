package agent

import (
	"slices"
	"time"

	"github.com/porch-backup/porch/agent/status"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/units"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/wan/circle"
)

// troublePatience keeps a holder's hiccup out of the status.
const troublePatience = 3 * time.Second

// obstacles lists what keeps backups from becoming safe, the weightiest first.
func (a *Agent) obstacles(s *session, p status.Protection) (found []status.Concern) {
	add := func(c status.Concern) { found = append(found, c) }
	view, standing := a.roster.View(), a.roster.Standing()
	if standing.Refusal != nil {
		return append(found, status.Concernf(status.Refused, "%v", standing.Refusal).At(status.Failure))
	}
	if problem := a.disk.problem(); problem != nil {
		add(status.Concernf(status.Disk, "%v", problem).At(status.Failure))
	} else if s == nil {
		add(status.Concernf(status.Starting, "%v", errStarting).At(status.Busy))
	}
	if p.Stages.Unreachable > 0 {
		add(status.Concernf(status.Unreachable, "%s of the backups cannot be reached, because too many of the homes that hold them are lost; "+
			"back up again to replace what you still have, and then prune", units.Size(p.Stages.Unreachable)).At(status.Failure))
	}
	_, grouped := view.Current()
	switch fault := a.joinFault.Load(); {
	case fault != nil:
		add(status.Concernf(status.NoHolders, "nothing is offsite: %v", *fault))
	case view.Circle.IsZero():
		add(status.Concernf(status.NoHolders, "nothing is offsite: this gateway is in no circle; start one with `porchd invite`, or use `porchd join`").
			Advise(status.Invite, "Invite a friend, or join a friend's circle."))
	case standing.Outlook.Problem != "":
		add(status.Concernf(status.NoHolders, "%s", standing.Outlook.Problem).Advise(status.Invite, ""))
	case !grouped && standing.Fault != nil:
		add(status.Concernf(status.NoHolders, "nothing is offsite: the coordinator has to choose the holders, and does not answer"))
	}
	if held := a.uplink.Status().Held; held != "" {
		add(status.Concernf(status.HeldBack, "%s", held))
	}
	if p.LostHolders > 0 {
		add(status.Concernf(status.Weakened, "a home that held blocks is lost, and the circle has none to take its place; invite another friend").
			Say("A home that held pieces of the backups is lost, and the circle has none to take its place.").Advise(status.Invite, ""))
	}
	if s != nil && p.Stages.Lowest() < archive.Safe {
		found = append(found, a.troubledHolders(s)...)
	}
	if grouped && standing.Fault != nil {
		add(status.Concernf(status.Coordinator, "the coordinator does not answer; backups and restores go on, but repairs and new homes wait"))
	}
	return slices.Compact(found)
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
		default:
			found = append(found, status.Concernf(status.Holder, "%s does not answer; its blocks wait until it is back", home.Title()).
				Say("%s does not answer. Its pieces wait until it is back.", home.Label()).Advise("", "If that lasts, ask them to check their gateway."))
		}
	}
	return found
}
