// Package daemon runs a coordinator as a program of its own.
package daemon

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"path/filepath"
	"slices"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"github.com/porch-backup/porch/coordinator"
	"github.com/porch-backup/porch/internal/atomicfile"
	"github.com/porch-backup/porch/internal/control"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/kv"
	"github.com/porch-backup/porch/internal/logging"
	"github.com/porch-backup/porch/internal/settings"
	"github.com/porch-backup/porch/internal/units"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan"
	"github.com/porch-backup/porch/wan/circle"
)

const defaultPort = 7451

// Config is every setting of a standalone coordinator.
type Config struct {
	StateDir      string
	Listen        string
	Public        string
	Heartbeat     units.Duration
	GoneAfter     units.Duration
	Target        units.Share
	MembersInvite bool
	Log           logging.Settings
}

// DefaultConfig returns what holds when the operator says nothing.
func DefaultConfig() Config {
	return Config{
		StateDir: "/var/lib/porch-coordinator", Listen: fmt.Sprint(":", defaultPort),
		Heartbeat: units.Duration(circle.DefaultHeartbeat), GoneAfter: units.Duration(circle.DefaultGoneAfter),
		Target: model.DefaultTarget, MembersInvite: true, Log: logging.Default(),
	}
}

// Options lists all the options that fill c.
func (c *Config) Options() []settings.Option {
	return slices.Concat([]settings.Option{
		settings.String("state_dir", "folder for the circle's key and records", &c.StateDir),
		settings.Listen("listen", "UDP address on which to listen for gateways", &c.Listen, defaultPort),
		settings.String("public_address", "name or address at which gateways reach this coordinator", &c.Public),
		settings.Var("heartbeat", "time between a gateway's heartbeats", &c.Heartbeat),
		settings.Var("gone_after", "absence after which a holder always counts as lost", &c.GoneAfter),
		settings.Var("target", "share of the time in which automatic codes aim to be readable", &c.Target),
		settings.Bool("members_invite", "let any home make tickets", &c.MembersInvite),
	}, c.Log.Options())
}

// SocketPath returns where the control socket is.
func (c *Config) SocketPath() string { return filepath.Join(c.StateDir, "coordinator.sock") }

// The calls of the control socket.
const (
	CallInvite wire.Call[circle.Invite, string]   = "/invite"
	CallRemove wire.Call[model.HomeID, wire.None] = "/remove"
)

// Run runs a coordinator until ctx ends.
func Run(ctx context.Context, cfg Config, log zerolog.Logger) (err error) {
	if err := circle.CheckTiming(time.Duration(cfg.Heartbeat), time.Duration(cfg.GoneAfter)); err != nil {
		return err
	}
	if err := atomicfile.MkdirAll(cfg.StateDir); err != nil {
		return fmt.Errorf("making state_dir: %w", err)
	}
	lock, err := control.Lock(cfg.StateDir)
	if err != nil {
		return err
	}
	defer lock.Close()
	circleKey, err := identity.LoadOrCreateSigner(filepath.Join(cfg.StateDir, "circle.key"))
	if err != nil {
		return err
	}
	nodeKey, err := identity.LoadOrCreateSigner(filepath.Join(cfg.StateDir, "node.key"))
	if err != nil {
		return err
	}
	db, err := kv.Open(filepath.Join(cfg.StateDir, "store"))
	if errors.Is(err, wire.ErrDamaged) {
		return fmt.Errorf("%w; move that folder away, and the members will restore the circle from their records", err)
	} else if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, db.Close()) }()
	var front frontDoor
	node, err := wan.Listen(wan.Config{
		Signer: nodeKey, Listen: cfg.Listen, Public: cfg.Public, Server: true, Handler: &front, Member: front.isMember, Log: log,
	})
	if err != nil {
		return fmt.Errorf("listening for gateways: %w", err)
	}
	defer func() { err = errors.Join(err, node.Close()) }()
	c, err := coordinator.Open(ctx, coordinator.Config{
		Circle: circleKey, Store: coordinator.OnBadger(db, circleKey.Key()), Log: log,
		Contact:   func() wan.Contact { return wan.Contact{Key: nodeKey.Key(), Addrs: node.Addrs()} },
		Heartbeat: time.Duration(cfg.Heartbeat), GoneAfter: time.Duration(cfg.GoneAfter), Target: float64(cfg.Target), MembersInvite: cfg.MembersInvite,
	})
	if err != nil {
		return err
	}
	front.Store(&opened{c, c.Handler()})
	socket, err := control.Listen(cfg.SocketPath(), commands(c))
	if err != nil {
		return err
	}
	log.Info().Stringer("circle", circleKey.Key()).Strs("addresses", node.Addrs()).Msg("the coordinator starts")
	c.Run(ctx)
	return socket.Close()
}

// frontDoor stands before the coordinator, which needs to know its own address
// and so can open only after the socket has.
type frontDoor struct{ atomic.Pointer[opened] }

type opened struct {
	*coordinator.Coordinator
	http.Handler
}

func (f *frontDoor) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if c := f.Load(); c != nil {
		c.ServeHTTP(w, r)
	} else {
		wire.WriteError(w, wire.Unavailable.Errorf("the coordinator is starting"))
	}
}

func (f *frontDoor) isMember(key identity.Key) bool {
	c := f.Load()
	return c != nil && c.IsMember(key)
}
