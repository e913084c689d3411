// Package coordinator keeps a circle: who is a member, who is online, and who
// holds which slot of each group. It never sees an archive.
//
// The decisions are package model's. This package feeds it what heartbeats say,
// and signs and stores what comes out.
package coordinator

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/wake"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan"
	"github.com/porch-backup/porch/wan/circle"
)

// smallCircle is the size up to which every member is told of every other. Any
// one of them can then restore the coordinator, so it is also the most that a
// gateway coordinates.
const smallCircle = 64

// Config describes a coordinator.
type Config struct {
	// Circle is the key that signs the records, and names the circle.
	Circle identity.Signer
	Store  Store
	// Seed is merged into the store, which may have been lost.
	Seed []circle.Signed
	// Host is the key of the gateway that has the role, and zero for a
	// standalone coordinator. In a new circle it becomes the first member.
	Host identity.Key
	// Contact returns where this coordinator can be reached.
	Contact   func() wan.Contact
	Heartbeat time.Duration
	GoneAfter time.Duration
	// Target is the availability that automatic codes aim for.
	Target float64
	// MembersInvite lets any member make tickets.
	MembersInvite bool
	Log           zerolog.Logger
}

// Coordinator is a running coordinator. It is safe for concurrent use.
type Coordinator struct {
	cfg     Config
	started time.Time
	replan  wake.Signal

	// write orders the changes of records, and is held while the store works.
	// mu guards the memory only, so that heartbeats never wait for a disk.
	write sync.Mutex
	mu    sync.Mutex
	state
}

// Open loads the circle from its store, or founds it.
func Open(ctx context.Context, cfg Config) (*Coordinator, error) {
	c := &Coordinator{cfg: cfg, started: time.Now(), state: newState()}
	if err := cfg.Store.Load(ctx, c.load); err != nil {
		return nil, fmt.Errorf("loading the circle: %w", err)
	}
	if err := c.restore(ctx, cfg.Seed); err != nil {
		return nil, err
	}
	err := c.change(ctx, func(e *edit) error {
		if c.charter.Charter == nil && !cfg.Host.IsZero() {
			e.putMember(circle.Member{ID: 1, Gateway: cfg.Host})
			e.putCharter(c.wantedCharterLocked(circle.Charter{Host: 1}))
		}
		return nil
	})
	return c, errors.Join(err, c.amendCharter(ctx, func(*circle.Charter) {}))
}

func (c *Coordinator) wantedCharterLocked(charter circle.Charter) circle.Charter {
	charter.Heartbeat, charter.GoneAfter = c.cfg.Heartbeat, c.cfg.GoneAfter
	if c.cfg.Host.IsZero() {
		charter.Host, charter.Coordinators = 0, []wan.Contact{c.cfg.Contact()}
	}
	return charter
}

// amendCharter brings the charter into line with the configuration and change.
func (c *Coordinator) amendCharter(ctx context.Context, change func(*circle.Charter)) error {
	return c.change(ctx, func(e *edit) error {
		var charter circle.Charter
		if c.charter.Charter != nil {
			charter = *c.charter.Charter
		}
		change(&charter)
		e.putCharter(c.wantedCharterLocked(charter))
		return nil
	})
}

// Entrust puts the circle's key, sealed by the host's home, into the charter.
func (c *Coordinator) Entrust(ctx context.Context, sealedKey []byte) error {
	return c.amendCharter(ctx, func(charter *circle.Charter) {
		if charter.SealedKey == nil {
			charter.SealedKey = sealedKey
		}
	})
}

// Handler answers the calls of package circle.
func (c *Coordinator) Handler() http.Handler {
	mux := wire.NewMux()
	handle(mux, circle.CallJoin, c.join)
	handle(mux, circle.CallHeartbeat, c.heartbeat)
	handle(mux, circle.CallFind, c.find)
	handle(mux, circle.CallInvite, c.inviteFor)
	handle(mux, circle.CallRemove, c.removeFor)
	// A signature is all the authority that a record needs, and after the loss
	// of the store the coordinator knows no caller.
	handle(mux, circle.CallRestore, func(ctx context.Context, _ identity.Key, records []circle.Signed) (wire.None, error) {
		return wire.None{}, c.restore(ctx, records)
	})
	return mux
}

func handle[Request, Answer any](mux *http.ServeMux, call wire.Call[Request, Answer],
	serve func(context.Context, identity.Key, Request) (Answer, error),
) {
	call.Handle(mux, func(r *http.Request, request Request) (Answer, error) {
		caller, _ := wan.Caller(r)
		return serve(r.Context(), caller, request)
	})
}

// IsMember reports whether key is the gateway of a home in the circle.
func (c *Coordinator) IsMember(key identity.Key) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	h := c.byGateway[key]
	return h != nil && h.member().Standing != model.Removed
}

// Run watches the homes and keeps the groups until ctx ends.
func (c *Coordinator) Run(ctx context.Context) {
	for {
		replan, began := c.replan.Next(), time.Now()
		if err := c.round(ctx); err != nil && ctx.Err() == nil {
			c.cfg.Log.Error().Err(err).Msg("keeping the groups")
		}
		// However often it is asked for, planning gets a tenth of the time at most.
		rest := 9 * time.Since(began)
		if !wake.Wait(ctx, min(rest, c.cfg.Heartbeat)) || !wake.Wait(ctx, c.cfg.Heartbeat-rest, replan) {
			return
		}
	}
}

func (c *Coordinator) round(ctx context.Context) error {
	return errors.Join(c.amendCharter(ctx, func(*circle.Charter) {}), c.watch(ctx), c.plan(ctx), c.forgetInvitations(ctx))
}
