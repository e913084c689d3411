package agent

import (
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/porch-backup/porch/agent/status"
	"github.com/porch-backup/porch/agent/vaults"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/control"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan/circle"
)

// The calls of the control socket. They are between two processes of one
// porchd, and so are not an interface that must last.
const (
	CallStatus   wire.Call[wire.None, status.Status]   = "/status"
	CallPair     wire.Call[wire.None, string]          = "/pair"
	CallRevoke   wire.Call[archive.Vault, wire.None]   = "/revoke"
	CallInvite   wire.Call[circle.Invite, Invitation]  = "/invite"
	CallJoin     wire.Call[string, wire.None]          = "/join"
	CallLeave    wire.Call[bool, wire.None]            = "/leave"
	CallRemove   wire.Call[model.HomeID, wire.None]    = "/remove"
	CallUndelete wire.Call[Undelete, vaults.Undeleted] = "/undelete"
	CallAdopt    wire.Call[bool, wire.None]            = "/adopt-disk"
)

// Invitation is a ticket, with a warning if it cannot admit anyone.
type Invitation struct{ Ticket, Warning string }

// Undelete says what to bring back. Zero values mean everything.
type Undelete struct {
	Vault  archive.Vault
	Within time.Duration
}

func (a *Agent) serveControl(ctx context.Context) error {
	mux := wire.NewMux()
	command(mux, CallStatus, func(context.Context, wire.None) (status.Status, error) { return a.Status(), nil })
	command(mux, CallPair, func(context.Context, wire.None) (string, error) { return a.household.NewCode().String(), nil })
	command(mux, CallInvite, a.invite)
	command(mux, CallUndelete, a.undelete)
	command(mux, CallEmptyTrash, a.emptyTrash)
	action(mux, CallRevoke, func(_ context.Context, vault archive.Vault) error { return a.revoke(vault) })
	action(mux, CallAdopt, a.adoptDisk)
	action(mux, CallJoin, a.join)
	action(mux, CallLeave, func(_ context.Context, leaving bool) error { return a.roster.Leave(leaving) })
	action(mux, CallRemove, a.remove)
	action(mux, CallRename, a.rename)
	a.routeReset(mux)
	a.routeLine(mux)
	a.routeAddress(mux)
	a.routeSuccession(mux)
	a.routeReporting(mux)
	a.routeRestic(mux)
	server, err := control.Listen(a.cfg.SocketPath(), mux)
	if err != nil {
		return err
	}
	<-ctx.Done()
	return server.Close()
}

// command serves a control call.
func command[Request, Answer any](mux *http.ServeMux, call wire.Call[Request, Answer], serve func(context.Context, Request) (Answer, error)) {
	call.Handle(mux, func(r *http.Request, request Request) (Answer, error) { return serve(r.Context(), request) })
}

// action serves a control call that answers only with success or an error.
func action[Request any](mux *http.ServeMux, call wire.Call[Request, wire.None], do func(context.Context, Request) error) {
	command(mux, call, func(ctx context.Context, request Request) (wire.None, error) { return wire.None{}, do(ctx, request) })
}

func (a *Agent) invite(ctx context.Context, request circle.Invite) (Invitation, error) {
	if a.roster.View().Circle.IsZero() {
		if err := a.useSession(ctx, func(ctx context.Context, s *session) error { return s.role.found(ctx) }); err != nil {
			return Invitation{}, err
		}
	}
	var ticket string
	err := a.waitsForOwnDisk()
	if err == nil {
		ticket, err = a.roster.Invite(ctx, request)
	}
	if errors.Is(err, wire.Unavailable) || errors.Is(err, wire.Forbidden) {
		return Invitation{Ticket: a.roster.Address(), Warning: err.Error() + "; this ticket serves for recovery, but admits no new home"}, nil
	}
	return Invitation{Ticket: ticket}, err
}

func (a *Agent) remove(ctx context.Context, home model.HomeID) error {
	if err := a.waitsForOwnDisk(); err != nil {
		return err
	}
	return a.roster.Remove(ctx, home)
}

func (a *Agent) join(ctx context.Context, text string) error {
	ticket, err := circle.ParseTicket(text)
	if err != nil {
		return wire.Invalid.Errorf("%v", err)
	}
	return a.roster.Join(ctx, ticket)
}

func (a *Agent) undelete(ctx context.Context, request Undelete) (back vaults.Undeleted, err error) {
	err = a.useSession(ctx, func(_ context.Context, s *session) (err error) {
		vault, err := s.vaultNamed(request.Vault)
		if err != nil {
			return err
		}
		back, err = s.vaults.Undelete(vault, request.Within)
		return err
	})
	return back, err
}
