// Package agent is the gateway. It only starts, joins and stops the parts, each
// of which is a package of its own.
//
// The control socket, the listeners and the heartbeats always run. All that
// needs the data disk is a session, which comes and goes with that disk.
//
// # Flow
//
// Run starts the roster's heartbeats, the listeners for devices and for the control
// socket, the status page, and runDisk. runDisk opens the buffer whenever the disk is
// there, and runSession then starts each loop that newSession lists. A request reaches
// those parts only through sessions.use, which keeps the session open until it returns.
//
// # Lock order
//
// This package's locks come before those of any part. diskState.claiming, role.mu and
// tuning.mu may each be followed by sessions.mu, under which nothing else is called.
package agent

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"
	"golang.org/x/sync/errgroup"

	"github.com/porch-backup/porch/agent/household"
	"github.com/porch-backup/porch/agent/internal/albums"
	"github.com/porch-backup/porch/agent/internal/phones"
	"github.com/porch-backup/porch/agent/repos"
	"github.com/porch-backup/porch/agent/roster"
	"github.com/porch-backup/porch/agent/uplink"
	"github.com/porch-backup/porch/internal/atomicfile"
	"github.com/porch-backup/porch/internal/control"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/version"
	"github.com/porch-backup/porch/internal/wake"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/lan"
	"github.com/porch-backup/porch/wan"
	"github.com/porch-backup/porch/wan/circle"
)

// Agent is a gateway that has opened its state and its sockets.
type Agent struct {
	cfg       Config
	log       zerolog.Logger
	started   time.Time
	signer    identity.Signer
	household *household.Household
	repos     *repos.Repos
	roster    *roster.Roster
	uplink    *uplink.Uplink
	lan       *lan.Listener
	phonePort *phones.Port
	opened    chan struct{} // closed once uplink is set
	closers   []io.Closer

	sessions     sessions
	tuning       tuning
	reporting    reporting
	disk         diskState
	givenName    givenName
	resetOrdered chan struct{}
	// joinFault is why the ticket in the settings has not worked yet.
	joinFault atomic.Pointer[error]
	// albums is the latest session's.
	albums atomic.Pointer[albums.Service]
}

// Open opens a gateway, which Run must then run.
func Open(cfg Config, log zerolog.Logger) (_ *Agent, err error) {
	if err := cfg.Check(); err != nil {
		return nil, err
	}
	a := &Agent{cfg: cfg, log: log, started: time.Now(), opened: make(chan struct{}), resetOrdered: make(chan struct{}, 1)}
	for _, open := range []func() error{a.openState, a.openRepos, a.openSockets, a.openPhonePort, a.openReporting} {
		if err := open(); err != nil {
			return nil, errors.Join(err, a.close())
		}
	}
	return a, nil
}

func (a *Agent) openState() error {
	if err := atomicfile.MkdirAll(a.cfg.StateDir); err != nil {
		return fmt.Errorf("making state_dir: %w", err)
	}
	lock, err := control.Lock(a.cfg.StateDir)
	if err != nil {
		return err
	}
	a.closers = append(a.closers, lock)
	// A gateway that was killed may have replaced a file without making that durable.
	if err := atomicfile.SyncDir(a.cfg.StateDir); err != nil {
		return fmt.Errorf("syncing state_dir: %w", err)
	}
	if err := a.finishReset(); err != nil {
		return err
	}
	a.loadName()
	a.signer, err = identity.LoadOrCreateSigner(filepath.Join(a.cfg.StateDir, "gateway.key"))
	if err != nil {
		return err
	}
	a.household, err = household.Open(a.cfg.StateDir, a.signer.Key())
	if err != nil {
		return err
	}
	a.roster, err = roster.Open(roster.Config{
		Gateway: a.signer, StateDir: a.cfg.StateDir, Report: a.report, MayCoordinate: a.cfg.Coordinator, Log: a.log,
		Peer: func(to wan.Contact) http.RoundTripper { return a.uplink.Peer(to) },
	})
	return err
}

func (a *Agent) openSockets() (err error) {
	a.lan, err = lan.Listen(a.cfg.LANInterface, a.cfg.LANListen)
	if err != nil {
		return fmt.Errorf("listening for devices (lan_listen): %w", err)
	}
	a.closers = append(a.closers, a.lan)
	defer close(a.opened)
	a.uplink, err = uplink.Open(uplink.Config{
		Settings: a.tune(&a.cfg).Uplink, Signer: a.signer, StateDir: a.cfg.StateDir, LANInterface: a.lan.Interface(), Log: a.log,
		Handler: a.wanHandler(), Helpers: a.roster.Helpers, Anchors: a.roster.Anchors,
		Member: func(key identity.Key) bool {
			return key == a.signer.Key() || a.roster.IsMember(key) || a.isAlbumGuest(key)
		},
	})
	if err != nil {
		return fmt.Errorf("listening for other homes (wan_listen): %w", err)
	}
	a.closers = append(a.closers, a.uplink)
	return nil
}

func (a *Agent) close() (err error) {
	for _, c := range slices.Backward(a.closers) {
		if closeErr := c.Close(); !errors.Is(closeErr, net.ErrClosed) {
			err = errors.Join(err, closeErr)
		}
	}
	return err
}

func (a *Agent) wanHandler() http.Handler {
	mux := wire.NewMux()
	a.roster.Route(mux)
	roster.Handle(mux, a.roster, callLine, a.serveLine)
	mux.Handle("/peer/", a.fromSession(a.refuseHolding, func(s *session) http.Handler { return s.peers }))
	mux.Handle("/circle/", a.fromSession(a.refuseCoordinating, func(s *session) http.Handler { return s.role }))
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		<-a.opened
		if a.uplink != nil {
			mux.ServeHTTP(w, r)
		}
	})
}

// Run runs the gateway until ctx ends, and then closes it.
func (a *Agent) Run(ctx context.Context) error {
	a.log.Info().Str("version", version.String()).Stringer("gateway", a.signer.Key()).
		Str("lan", a.lan.Addr().String()).Strs("wan", a.uplink.Addrs()).Msg("porchd starts")
	parts, ctx := errgroup.WithContext(a.log.WithContext(ctx))
	// The session outlives the heartbeats, so that a host's goodbye is heard.
	diskCtx, stopDisk := context.WithCancel(context.WithoutCancel(ctx))
	ready := make(chan struct{})
	parts.Go(func() error { return a.runDisk(diskCtx, sync.OnceFunc(func() { close(ready) })) })
	select {
	case <-ready:
	case <-time.After(time.Second): // rebuilding an index can take minutes
	case <-ctx.Done():
	}
	parts.Go(func() error { defer stopDisk(); a.roster.Run(ctx); return nil })
	parts.Go(func() error { a.joinAsConfigured(ctx); return nil })
	parts.Go(func() error { a.followPolicy(ctx); return nil })
	parts.Go(func() error { a.nudgeOwnersOnDiskChange(ctx); return nil })
	parts.Go(func() error { a.announce(ctx); return nil })
	parts.Go(func() error {
		devices := a.fromSession(a.refuseHousehold, func(s *session) http.Handler { return s.devices })
		return lan.Serve(ctx, a.lan, a.signer, devices, lan.Others{TLS: a.repos.TLS(), Handler: a.repos.Handler()})
	})
	parts.Go(func() error { a.runReporting(ctx); return nil })
	parts.Go(func() error { return a.serveControl(ctx) })
	parts.Go(func() error { return a.awaitReset(ctx) })
	err := errors.Join(parts.Wait(), a.close())
	a.log.Info().Msg("porchd has stopped")
	return err
}

func (a *Agent) announce(ctx context.Context) {
	switch iface := a.lan.Interface(); {
	case iface != "" && a.cfg.MDNS:
		lan.Announcement{Key: a.signer.Key(), Interface: iface, Port: a.lan.Port(), Addresses: a.lan.Hosts, WebDAVPort: a.phonePort.Number, Log: a.log}.Run(ctx)
	case iface == "" && a.cfg.LANInterface == "" && a.cfg.LANListen[0] == ':':
		a.log.Warn().Msg("neither lan_interface nor an address in lan_listen is set, so the gateway listens on loopback only")
	case a.cfg.MDNS:
		a.log.Info().Msg("lan_listen is not on a LAN interface, so the gateway is not announced by mDNS")
	}
}

// report is what the heartbeats say. It reads memory only.
func (a *Agent) report() circle.Report {
	tuned := a.tuning.now.Load()
	r := circle.Report{
		Addrs: a.uplink.Addrs(), Name: a.name(), Location: a.cfg.Location, Tier: a.cfg.Tier,
		K: tuned.Redundancy.K, N: tuned.Redundancy.N, Policy: tuned.version, Version: version.String(), NAT: a.uplink.NAT(),
	}
	if claim := a.household.Claim(); claim != nil {
		r.Warrant = &claim.Warrant
	}
	if s := a.sessions.peek(); s != nil {
		stock := s.holder.Stock()
		stock.Uses = s.catalog.GroupsInUse()
		stock.Barred = s.disperser.Barred()
		r.Stock = &stock
		r.Read = s.gatherer.Reads()
		if s.disperser.WaitsForLostHolders() {
			r.K, r.N = 0, 0 // any code that the remaining homes can carry is better than no backups
		}
	}
	return r
}

// joinAsConfigured uses the ticket in the settings, until it has worked.
func (a *Agent) joinAsConfigured(ctx context.Context) {
	ticket, err := circle.ParseTicket(a.cfg.Join)
	if err != nil {
		return // there is none
	}
	defer a.joinFault.Store(nil)
	backoff := wake.Backoff{Most: 5 * time.Minute}
	for a.roster.View().Circle != ticket.Circle {
		err := a.roster.Join(ctx, ticket)
		if err == nil || ctx.Err() != nil {
			return
		}
		last := a.joinFault.Swap(&err)
		if last == nil || (*last).Error() != err.Error() {
			a.log.Warn().Err(err).Msg("cannot join the circle that the settings name")
		}
		pause := backoff.Next()
		if !errors.Is(err, wire.Unavailable) {
			pause = time.Hour // a refusal seldom changes
		}
		if !wake.Wait(ctx, pause) {
			return
		}
	}
}
