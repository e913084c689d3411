package agent

import (
	"cmp"
	"context"
	"net/http"

	"github.com/porch-backup/porch/agent/roster"
	"github.com/porch-backup/porch/agent/status"
	"github.com/porch-backup/porch/internal/disk"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/wan/circle"
)

// This file has what a gateway tells its devices, the other homes and its own household
// while it cannot use its disk. Other homes learn the state, but no path.

// diskOutage returns why no request can be served from the disk, or nil. A full disk
// is no outage while there is a session, which still reads and deletes.
func (a *Agent) diskOutage() *disk.Problem {
	if p := cmp.Or(a.disk.absent.Load(), a.disk.stalled.Load()); p != nil {
		return p
	}
	if a.sessions.peek() == nil {
		return &disk.Problem{State: wire.DiskStarting, Message: errStarting.Error() + "; that ends by itself, but can take minutes on a large disk"}
	}
	return nil
}

// diskWords completes "its disk ...". The state may come from another home.
func diskWords(state disk.State) string {
	switch state {
	case wire.DiskStarting:
		return "is still being read"
	case disk.Missing, disk.Full, disk.Failing:
		return "is " + string(state)
	case disk.Replaced, disk.Different:
		return "is not the one it had"
	case disk.Stalled:
		return "has stopped answering"
	}
	return "cannot be used"
}

// refuseHousehold returns the reason and the way out, for a device or a porchd command,
// or nil while the disk can be used.
func (a *Agent) refuseHousehold() error {
	p := a.diskOutage()
	if p == nil {
		return nil
	}
	text := p.Message
	url := a.reporting.pageURL()
	adoptable := p.State == disk.Replaced || p.State == disk.Different
	switch {
	case p.State == disk.Missing && a.cfg.BufferDir != "":
		text += ". Check that it is plugged into the gateway and has power"
	case adoptable && url != "":
		text += ". The status page at " + url + " has a button for that"
	}
	return wire.NoDisk(string(p.State), text)
}

// refuseHolding answers a home that wants its blocks stored or read.
func (a *Agent) refuseHolding() error {
	p := a.diskOutage()
	if p == nil {
		return nil
	}
	return wire.NoDisk(string(p.State), "its disk "+diskWords(p.State))
}

// refuseCoordinating answers a home that calls this gateway as its coordinator. On a
// stalled disk the coordinator goes on for as long as it answers its own gateway: it
// would take a refusal's silence for the absence of every home.
func (a *Agent) refuseCoordinating() error {
	p := a.diskOutage()
	if p == nil {
		return nil
	}
	if p.State == disk.Stalled && a.roster.Standing().Fault == nil {
		return nil
	}
	return coordinatorLacksDisk(p)
}

// refuseCircleChange answers the calls that would hang in a coordinator whose disk has
// stalled, because they must be stored. It returns nil for any other path.
func (a *Agent) refuseCircleChange(path string) error {
	stores := path == string(circle.CallInvite) || path == string(circle.CallJoin) || path == string(circle.CallRemove)
	if p := a.disk.stalled.Load(); p != nil && stores {
		return coordinatorLacksDisk(p)
	}
	return nil
}

func coordinatorLacksDisk(p *disk.Problem) error {
	return wire.NoDisk(string(p.State), "the circle's coordinator is on, but its disk "+diskWords(p.State)+"; try again once that is over")
}

// fromSession serves requests from the session, unless refuse returns an error. That
// also keeps requests from piling up behind a stalled disk.
func (a *Agent) fromSession(refuse func() error, pick func(*session) http.Handler) http.Handler {
	serve := a.sessions.handler(pick)
	return wire.Handler(func(w http.ResponseWriter, r *http.Request) error {
		if err := refuse(); err != nil {
			return err
		}
		serve.ServeHTTP(w, r)
		return nil
	})
}

// useSession is sessions.use for the household's own commands, which must not hang on a stalled disk.
func (a *Agent) useSession(ctx context.Context, do func(context.Context, *session) error) error {
	if err := a.refuseHousehold(); err != nil {
		return err
	}
	return a.sessions.use(ctx, do)
}

func (a *Agent) coordinates(view *roster.View) bool {
	return a.cfg.Coordinator && !view.Circle.IsZero() && view.Charter().Host == view.Me
}

// waitsForOwnDisk returns an error if this gateway is the coordinator, and cannot use its disk.
func (a *Agent) waitsForOwnDisk() error {
	if p := a.diskOutage(); p != nil && a.coordinates(a.roster.View()) {
		return wire.NoDisk(string(p.State), "this gateway is the circle's coordinator, and the circle waits for its disk, which "+diskWords(p.State))
	}
	return nil
}

// coordinatorDiskConcern returns the true cause, if the coordinator is out of work because of
// its disk. It then stands in place of any concern that the coordinator does not answer.
func (a *Agent) coordinatorDiskConcern(view *roster.View, standing roster.Standing, p status.Protection) (status.Concern, bool) {
	if err := a.waitsForOwnDisk(); err != nil {
		c := status.Concernf(status.Coordinator, "%v; the other homes' backups and restores go on, but repairs and new homes wait", err)
		return busyIfStarting(c, err), true
	}
	state := disk.State(wire.DiskState(standing.Fault))
	if state == "" {
		return status.Concern{}, false
	}
	if a.coordinates(view) { // the refusal is from before the disk came back
		return status.Concernf(status.Coordinator, "this gateway has its disk again, and is taking up its work as the circle's coordinator").At(status.Busy), true
	}
	m, _ := view.Member(view.Charter().Host)
	host := status.Home{ID: view.Charter().Host, Name: m.Name}
	c := status.Concernf(status.Coordinator, "the coordinator, %s, is on, but its disk %s; %s",
		host.Title(), diskWords(state), withoutCoordinator(p)).
		Say("%s coordinates the circle, and its disk %s.", host.Label(), diskWords(state))
	if state != wire.DiskStarting {
		c = c.Advise("", "Ask them to look at their gateway's page. "+c.Advice)
	}
	return busyIfStarting(c, standing.Fault), true
}

func busyIfStarting(c status.Concern, cause error) status.Concern {
	if wire.DiskState(cause) == wire.DiskStarting {
		return c.At(status.Busy)
	}
	return c
}
