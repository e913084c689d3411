package agent

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/porch-backup/porch/agent/roster"
	"github.com/porch-backup/porch/coordinator"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/kv"
	"github.com/porch-backup/porch/internal/wake"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/wan"
	"github.com/porch-backup/porch/wan/circle"
)

// role is the coordinator inside a gateway, so that friends need no server.
//
// Its store shares the buffer's index, which spares a router a second badger.
// That index may be lost at any time: the roster has every record, and seeds the
// store again. Only unspent tickets go with it.
type role struct {
	agent *Agent
	index *kv.DB

	mu      sync.Mutex // orders opening and closing
	running atomic.Pointer[runningRole]
	opened  wake.Signal
}

type runningRole struct {
	*coordinator.Coordinator
	circle  identity.Key
	term    identity.Warrant // a successor's, or zero
	handler http.Handler
}

func (r *role) keyPath() string { return filepath.Join(r.agent.cfg.StateDir, "circle.key") }

func (r *role) contact() wan.Contact {
	return wan.Contact{Key: r.agent.signer.Key(), Addrs: r.agent.uplink.Addrs()}
}

func (r *role) ServeHTTP(w http.ResponseWriter, req *http.Request) {
	if err := r.agent.refuseCircleChange(req.URL.Path); err != nil {
		wire.WriteError(w, err)
		return
	}
	if running := r.running.Load(); running != nil {
		running.handler.ServeHTTP(w, req)
	} else {
		wire.WriteError(w, wire.Unavailable.Errorf("this gateway does not coordinate a circle"))
	}
}

// run keeps the role in step with the roster, and runs it while it is open.
func (r *role) run(ctx context.Context) {
	var (
		loop    sync.WaitGroup
		current *runningRole
		stop    = func() {}
	)
	defer func() { stop(); loop.Wait() }()
	for {
		rosterChanged := r.agent.roster.Changed()
		householdChanged := r.agent.household.Changed()
		opened := r.opened.Next()
		if err := r.review(ctx); err != nil && ctx.Err() == nil {
			r.agent.log.Error().Err(err).Msg("coordinating the circle")
		}
		if running := r.running.Load(); running != current {
			stop()
			current = running
			if running != nil {
				ctx, cancel := context.WithCancel(ctx)
				stop = cancel
				loop.Go(func() { running.Run(ctx) })
			}
		}
		if !wake.Wait(ctx, time.Minute, rosterChanged, householdChanged, opened) {
			return
		}
	}
}

// review opens the coordinator if this gateway is the circle's host, and closes
// it if it no longer is.
func (r *role) review(ctx context.Context) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	view := r.agent.roster.View()
	isHost := !view.Circle.IsZero() && view.Charter().Host == view.Me && !view.Replaced()
	if !isHost || !r.agent.cfg.Coordinator {
		r.running.Store(nil)
		return nil
	}
	mandates := view.Mandates()
	if running := r.running.Load(); running != nil && running.circle == view.Circle && running.term == mandates.Term() {
		return nil
	}
	r.running.Store(nil)
	if len(mandates) > 0 {
		return r.openAsSuccessorLocked(ctx, view)
	}
	keys := coordinator.Keys{Circle: view.Circle}
	claim := r.agent.household.Claim()
	recovered := claim != nil && claim.Warrant.Generation > 1 && claim.Home.Key == view.Root()
	if recovered {
		// The host's home was recovered to this gateway, whose own key signs from now on.
		keys.Signer = r.agent.signer
		keys.Term = claim.Warrant
		return r.openLocked(ctx, r.config(keys, view.Records()))
	}
	first, err := identity.LoadSigner(r.keyPath())
	switch {
	case err == nil && first.Key() == view.Circle:
		keys.Signer = first
		return r.openLocked(ctx, r.config(keys, view.Records()))
	case claim == nil && errors.Is(err, fs.ErrNotExist):
		return nil // a recovery is under way
	}
	return errors.Join(errors.New("this gateway lacks the circle's key, so no home can join and no group can change; recover its home to an empty gateway"), err)
}

func (r *role) config(keys coordinator.Keys, seed []circle.Signed) coordinator.Config {
	cfg := r.agent.cfg
	return coordinator.Config{
		Keys: keys, Store: coordinator.OnBadger(r.index, keys.Circle), Seed: seed, Host: r.agent.signer.Key(), Contact: r.contact,
		Heartbeat: time.Duration(cfg.Heartbeat), GoneAfter: time.Duration(cfg.GoneAfter), MembersInvite: true,
		Log: r.agent.log.With().Str("role", "coordinator").Logger(),
	}
}

// openAsSuccessorLocked keeps the circle's timing, except where this household has set its own.
func (r *role) openAsSuccessorLocked(ctx context.Context, view *roster.View) error {
	term := view.Mandates().Term()
	if term.Gateway != r.agent.signer.Key() {
		return nil // the home was recovered, and the roster is about to begin a term for this gateway
	}
	cfg := r.config(coordinator.Keys{Circle: view.Circle, Signer: r.agent.signer, Term: term}, view.Records())
	cfg.Mandates = view.Mandates()
	// Each term has a store of its own, since this gateway may have had the role before.
	cfg.Store = coordinator.OnBadger(r.index, identity.Key(term.Signature[:]))
	if cfg.GoneAfter == circle.DefaultGoneAfter {
		cfg.GoneAfter = view.Charter().GoneAfter
	}
	if cfg.Heartbeat == circle.DefaultHeartbeat {
		cfg.Heartbeat = view.Charter().Heartbeat
	}
	cfg.GoneAfter = max(cfg.GoneAfter, cfg.Heartbeat)
	return r.openLocked(ctx, cfg)
}

func (r *role) openLocked(ctx context.Context, cfg coordinator.Config) error {
	c, err := coordinator.Open(ctx, cfg)
	if err != nil {
		return fmt.Errorf("starting the coordinator: %w", err)
	}
	r.running.Store(&runningRole{c, cfg.Keys.Circle, cfg.Mandates.Term(), c.Handler()})
	r.opened.Fire()
	return nil
}

// found starts a circle with this gateway as its host, unless it is in one.
func (r *role) found(ctx context.Context) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	switch {
	case !r.agent.roster.View().Circle.IsZero():
		return nil
	case r.agent.cfg.Join != "":
		return wire.Conflict.Errorf("this gateway has yet to join the circle that its settings name; `porchd status` says why")
	case !r.agent.cfg.Coordinator:
		return wire.Conflict.Errorf("this gateway is in no circle, and with coordinator off it cannot start one; turn that on, or use `porchd join`")
	}
	key, err := identity.LoadOrCreateSigner(r.keyPath())
	if err != nil {
		return err
	}
	if err := r.openLocked(ctx, r.config(coordinator.Keys{Circle: key.Key(), Signer: key}, nil)); err != nil {
		return err
	}
	return r.agent.roster.Join(ctx, circle.Ticket{Circle: key.Key(), Secret: circle.NewSecret(), Coordinators: []wan.Contact{{Key: r.agent.signer.Key()}}})
}
