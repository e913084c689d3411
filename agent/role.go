package agent

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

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
	key     identity.Signer
	handler http.Handler
}

const circleKeyUse = "circle key 1"

func (r *role) keyPath() string { return filepath.Join(r.agent.cfg.StateDir, "circle.key") }

func (r *role) contact() wan.Contact {
	return wan.Contact{Key: r.agent.signer.Key(), Addrs: r.agent.uplink.Addrs()}
}

func (r *role) ServeHTTP(w http.ResponseWriter, req *http.Request) {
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
		view, home, opened := r.agent.roster.Changed(), r.agent.household.Changed(), r.opened.Next()
		if err := r.review(ctx); err != nil && ctx.Err() == nil {
			r.agent.log.Error().Err(err).Msg("coordinating the circle")
		}
		if running := r.running.Load(); running != current {
			stop()
			if current = running; running != nil {
				ctx, cancel := context.WithCancel(ctx)
				stop = cancel
				loop.Go(func() { running.Run(ctx) })
			}
		}
		if !wake.Wait(ctx, time.Minute, view, home, opened) {
			return
		}
	}
}

// review opens the coordinator if this gateway is the circle's host, and closes
// it if it no longer is.
func (r *role) review(ctx context.Context) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	view, claim, running := r.agent.roster.View(), r.agent.household.Claim(), r.running.Load()
	if view.Circle.IsZero() || view.Charter().Host != view.Me || view.Replaced() || !r.agent.cfg.Coordinator {
		r.running.Store(nil)
		return nil
	}
	if running == nil || running.key.Key() != view.Circle {
		r.running.Store(nil)
		key, err := identity.LoadSigner(r.keyPath())
		if err != nil || key.Key() != view.Circle {
			if claim == nil {
				return err // unless a recovery is under way, nothing can unseal it
			}
			key, err = r.unseal(claim.SealKey, view.Circle, view.Charter().SealedKey)
		}
		if err != nil {
			return err
		}
		if running, err = r.openLocked(ctx, key, view.Records()); err != nil {
			return err
		}
	}
	if claim == nil || view.Charter().SealedKey != nil {
		return nil
	}
	seed := running.key.Seed()
	return running.Entrust(ctx, claim.SealKey.Subkey(circleKeyUse).Seal(seed[:], view.Circle[:]))
}

// unseal gets the circle's key back after the host's home was recovered.
func (r *role) unseal(seal identity.SealKey, circle identity.Key, sealed []byte) (identity.Signer, error) {
	seed, err := seal.Subkey(circleKeyUse).Open(sealed, circle[:])
	if err != nil || len(seed) != len(identity.Seed{}) {
		return identity.Signer{}, errors.New("the circle's key was lost with the old gateway, so no home can join and no group can change")
	}
	key := identity.Seed(seed).Signer()
	return key, key.Save(r.keyPath())
}

func (r *role) openLocked(ctx context.Context, key identity.Signer, seed []circle.Signed) (*runningRole, error) {
	cfg := r.agent.cfg
	c, err := coordinator.Open(ctx, coordinator.Config{
		Circle: key, Store: coordinator.OnBadger(r.index, key.Key()), Seed: seed, Host: r.agent.signer.Key(), Contact: r.contact,
		Heartbeat: time.Duration(cfg.Heartbeat), GoneAfter: time.Duration(cfg.GoneAfter), MembersInvite: true,
		Log: r.agent.log.With().Str("role", "coordinator").Logger(),
	})
	if err != nil {
		return nil, fmt.Errorf("starting the coordinator: %w", err)
	}
	running := &runningRole{c, key, c.Handler()}
	r.running.Store(running)
	r.opened.Fire()
	return running, nil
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
	if _, err := r.openLocked(ctx, key, nil); err != nil {
		return err
	}
	return r.agent.roster.Join(ctx, circle.Ticket{Circle: key.Key(), Secret: circle.NewSecret(), Coordinators: []wan.Contact{{Key: r.agent.signer.Key()}}})
}
