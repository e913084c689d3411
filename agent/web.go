package agent

import (
	"context"
	"fmt"
	"net/http"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/porch-backup/porch/agent/doctor"
	"github.com/porch-backup/porch/agent/events"
	"github.com/porch-backup/porch/agent/status"
	"github.com/porch-backup/porch/agent/vaults"
	"github.com/porch-backup/porch/agent/web"
	"github.com/porch-backup/porch/agent/webhook"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/page"
	"github.com/porch-backup/porch/internal/wake"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/lan"
	"github.com/porch-backup/porch/wan/circle"
)

// The control calls that concern the status page and the webhook.
const (
	CallLink        wire.Call[wire.None, string]    = "/web/link"
	CallToken       wire.Call[bool, string]         = "/web/token"
	CallTestWebhook wire.Call[wire.None, wire.None] = "/web/test-webhook"
)

// reporting holds what tells people how the gateway is doing: the events, the status page and the webhook.
type reporting struct {
	events   events.Log
	server   *web.Server
	hook     webhook.Hook
	listener atomic.Pointer[lan.Listener]
	fault    atomic.Pointer[error] // why there is no listener
	survey   atomic.Pointer[keptSurvey]
	// addresses is what the last survey found wrong with the circle's addresses.
	addresses atomic.Pointer[[]doctor.Finding]
}

func (a *Agent) openReporting() (err error) {
	r := &a.reporting
	r.hook = webhook.Hook{Settings: a.cfg.Webhook, Status: a.Status, Log: a.log, Failed: func(err error) {
		r.events.Note(status.Warning, "A notification was not delivered: "+err.Error()+".")
	}}
	r.server, err = web.Open(web.Config{StateDir: a.cfg.StateDir, Hosts: a.cfg.WebHosts, DownloadURL: a.cfg.DownloadURL, Events: &r.events, Log: a.log, Gateway: web.Gateway{
		Status: a.Status, Revoke: a.revoke, Join: a.join, Pause: a.uplink.Pause, Resume: a.uplink.Resume, AdoptDisk: a.adoptDisk,
		Credentials: a.repos.Credentials, GrantRestic: a.repos.Grant, RevokeRestic: a.repos.Revoke,
		Address: a.address, Call: a.call, Caution: a.ticketCaution,
		Rename: a.rename, Installers: a.installersFolder, ResetLosses: a.lossesOnPage, Reset: a.resetFromPage,
		Checks: a.checksFor,
		Pair:   func() string { return a.household.NewCode().String() },
		Doctor: func(ctx context.Context) (doctor.Report, error) { return a.examine(ctx, wire.None{}) },
		LimitAt: func(at time.Time) string {
			timetable := a.uplink.Settings().Timetable
			return timetable.LimitAt(at.In(a.uplink.Now().Location()))
		},
		Invite: func(ctx context.Context, request circle.Invite) (string, string, error) {
			invitation, err := a.invite(ctx, request)
			return invitation.Ticket, invitation.Warning, err
		},
		Undelete: func(ctx context.Context, vault archive.Vault, within time.Duration) (vaults.Undeleted, error) {
			return a.undelete(ctx, Undelete{vault, within})
		},
	}})
	if err == nil && a.cfg.Web {
		a.listenWeb()
	}
	return err
}

// installersFolder returns where the page looks for installers, or "" while that could hang.
func (a *Agent) installersFolder() string {
	if a.diskOutage() != nil {
		return ""
	}
	return filepath.Join(a.cfg.BufferDir, "installers")
}

// listenWeb only notes a failure: backups do not depend on the page.
func (a *Agent) listenWeb() {
	l, err := lan.Listen(a.cfg.LANInterface, a.cfg.WebListen)
	if err == nil {
		a.reporting.listener.Store(l)
		a.log.Info().Str("url", a.reporting.pageURL()).Bool("password_set", a.reporting.server.HasPassword()).Msg("the status page is served")
		return
	}
	err = fmt.Errorf("the status page cannot listen (web_listen): %w", err)
	if previous := a.reporting.fault.Swap(&err); previous == nil {
		a.log.Error().Err(err).Msg("trying again; backups go on meanwhile")
	}
}

func (a *Agent) runReporting(ctx context.Context) {
	var parts sync.WaitGroup
	defer parts.Wait()
	parts.Go(func() { a.reporting.hook.Run(ctx) })
	if !a.cfg.Web {
		return
	}
	parts.Go(func() { a.observeStatus(ctx) })
	a.servePage(ctx)
}

// observeStatus feeds the status to the event log, at about the pace of the heartbeats.
func (a *Agent) observeStatus(ctx context.Context) {
	for {
		a.reporting.events.Observe(a.Status())
		interval := min(max(a.roster.View().Heartbeat(), 500*time.Millisecond), 3*time.Second)
		if !wake.Wait(ctx, interval) {
			return
		}
	}
}

// servePage serves the status page until ctx ends, and listens again after a failure.
func (a *Agent) servePage(ctx context.Context) {
	backoff := wake.Backoff{Most: time.Minute}
	for {
		if l := a.reporting.listener.Load(); l != nil {
			if err := page.Serve(ctx, l, a.reporting.server); err != nil {
				a.log.Error().Err(err).Msg("the status page has stopped")
				a.reporting.fault.Store(&err)
			}
			a.reporting.listener.Store(nil)
		}
		if !wake.Wait(ctx, backoff.Next()) {
			return
		}
		a.listenWeb()
	}
}

func (a *Agent) routeReporting(mux *http.ServeMux) {
	command(mux, CallToken, func(_ context.Context, renew bool) (string, error) { return a.reporting.server.ReadToken(renew) })
	action(mux, CallTestWebhook, func(ctx context.Context, _ wire.None) error { return a.reporting.hook.Test(ctx) })
	command(mux, CallLink, func(context.Context, wire.None) (string, error) {
		if l := a.reporting.listener.Load(); l != nil {
			return a.reporting.server.Link(l.Address()), nil
		}
		if fault := a.reporting.fault.Load(); fault != nil {
			return "", wire.Unavailable.Errorf("%v", *fault)
		}
		return "", wire.Conflict.Errorf("the status page is off; turn the setting web on")
	})
}

// pageURL returns "" while the page is not served.
func (r *reporting) pageURL() string {
	if l := r.listener.Load(); l != nil {
		return "http://" + l.Address() + "/"
	}
	return ""
}
