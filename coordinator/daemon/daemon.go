// Package daemon runs a coordinator as a program of its own.
//
// [Run] locks the state directory, opens the store, the keys and the depot, and then
// serves gateways by QUIC, the console by HTTP and commands on the control socket.
// The first of these to fail ends them all. The package has no locks of its own.
package daemon

import (
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"github.com/porch-backup/porch/coordinator"
	"github.com/porch-backup/porch/coordinator/admin"
	"github.com/porch-backup/porch/coordinator/depot"
	"github.com/porch-backup/porch/internal/atomicfile"
	"github.com/porch-backup/porch/internal/control"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/page"
	"github.com/porch-backup/porch/internal/smallfile"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/wan"
)

// Run runs a coordinator until ctx ends.
func Run(outer context.Context, cfg Config, log zerolog.Logger) (err error) {
	if err := cfg.check(); err != nil {
		return err
	}
	s, err := openSite(cfg)
	if err != nil {
		return err
	}
	ctx, fail := context.WithCancelCause(outer)
	var loops sync.WaitGroup
	defer func() {
		if err == nil && outer.Err() == nil {
			err = context.Cause(ctx)
		}
		fail(nil)
		loops.Wait()
		err = errors.Join(err, s.close())
	}()
	store, keys, nodeKey, err := s.open(ctx)
	if err != nil {
		return err
	}
	if s.has(rootKeyFile) {
		log.Warn().Msgf("move %s off this machine and keep it safe: only it can replace the circle's key if that leaks", s.path(rootKeyFile))
	}
	storage, err := s.openDepot(ctx, keys.Circle, log)
	if err != nil {
		return err
	}
	web, err := s.listenHTTP(log)
	if err != nil {
		return err
	}
	var handler lateHandler
	node, err := wan.Listen(wan.Config{
		Signer: nodeKey, Listen: cfg.Listen, Public: cfg.Public, Server: true, Handler: &handler, Member: handler.isMember, Log: log,
	})
	if err != nil {
		return fmt.Errorf("listening for gateways: %w", err)
	}
	s.closers = append(s.closers, node)
	config := s.coordinatorConfig(node, nodeKey.Key())
	config.Keys = keys
	config.Store = store
	config.Fatal = fail
	config.Log = log
	c, err := coordinator.Open(ctx, config)
	if err != nil {
		return err
	}
	api := &admin.API{Coordinator: c}
	calls := http.NewServeMux()
	calls.Handle("/", c.Handler())
	if storage != nil {
		api.Depot = depot.New(cfg.Depot, storage, c, log)
		api.Depot.Route(calls)
		loops.Go(func() { api.Depot.Run(ctx) })
	}
	handler.Store(&opened{c, calls})
	if web != nil {
		loops.Go(func() { fail(page.Serve(log.WithContext(ctx), web, api.Site(cfg.TokenPath(), cfg.HTTPHosts))) })
	}
	commands := wire.NewMux()
	commands.Handle(admin.Prefix, api.Handler())
	commands.Handle("GET "+backupPath, s.serveBackup(store, keys, nodeKey))
	commands.HandleFunc("GET "+statusPath, func(w http.ResponseWriter, _ *http.Request) { _ = json.NewEncoder(w).Encode(api.Status()) })
	socket, err := control.Listen(cfg.SocketPath(), commands)
	if err != nil {
		return err
	}
	log.Info().Stringer("circle", keys.Circle).Stringer("coordinator", nodeKey.Key()).Strs("addresses", node.Addrs()).Msg("the coordinator starts")
	c.Run(ctx)
	return socket.Close()
}

func (s *site) coordinatorConfig(node *wan.Node, key identity.Key) coordinator.Config {
	config := coordinator.Config{
		Contact:   func() wan.Contact { return wan.Contact{Key: key, Addrs: node.Addrs()} },
		Heartbeat: time.Duration(s.Heartbeat), GoneAfter: time.Duration(s.GoneAfter), Target: float64(s.Target),
		MembersInvite: s.MembersInvite, SmallCircle: s.SmallCircle, DepotAvailability: float64(s.Depot.Availability),
	}
	if s.Depot.Place != "" {
		config.Depot = s.Depot.Keeps
	}
	if s.usesEtcd() {
		config.Peer = node.Peer
	}
	return config
}

// openDepot returns nil if there is none. A new depot must work. One that has
// worked before may be away, since the circle does not depend on it; but it is
// never made anew, lest a bare mount point pass for it.
func (s *site) openDepot(ctx context.Context, circle identity.Key, log zerolog.Logger) (depot.Storage, error) {
	if s.Depot.Place == "" {
		return nil, nil
	}
	storage, err := depot.OpenStorage(s.Depot)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, 20*time.Second)
	defer cancel()
	if last, _ := smallfile.Read(s.path(depotFile), smallfile.Limit); string(last) != s.Depot.Place {
		if err := depot.Claim(ctx, storage, circle); err != nil {
			return nil, err
		}
		return storage, atomicfile.Write(s.path(depotFile), []byte(s.Depot.Place))
	}
	switch err := depot.Verify(ctx, storage, circle); {
	case errors.Is(err, depot.ErrForeign) || errors.Is(err, wire.ErrNewer):
		return nil, err
	case errors.Is(err, fs.ErrNotExist):
		log.Error().Msgf("the depot is not at %s; mount it, or to begin an empty one, delete %s and start again", s.Depot.Place, s.path(depotFile))
	case err != nil:
		log.Error().Err(err).Msg("starting without the depot, until it answers")
	}
	return storage, nil
}

// listenHTTP returns nil if there is to be no console.
func (s *site) listenHTTP(log zerolog.Logger) (net.Listener, error) {
	if s.HTTPListen == "" {
		return nil, nil
	}
	if _, err := admin.Token(s.TokenPath()); err != nil {
		return nil, err
	}
	// The files are read at each handshake, so a renewed certificate needs no restart.
	certificate := func(*tls.ClientHelloInfo) (*tls.Certificate, error) {
		cert, err := smallfile.KeyPair(s.HTTPCert, s.HTTPKey)
		return &cert, err
	}
	if _, err := certificate(nil); err != nil && s.HTTPCert != "" {
		return nil, fmt.Errorf("reading http_cert and http_key: %w", err)
	}
	l, err := net.Listen("tcp", s.HTTPListen)
	if err != nil {
		return nil, fmt.Errorf("listening for the console (http_listen): %w", err)
	}
	if s.HTTPCert != "" {
		return tls.NewListener(l, &tls.Config{MinVersion: tls.VersionTLS12, GetCertificate: certificate}), nil
	}
	if addr, ok := l.Addr().(*net.TCPAddr); ok && !addr.IP.IsLoopback() {
		log.Warn().Msg("the admin token will cross the network unencrypted; set http_cert and http_key, or put a proxy with TLS in front")
	}
	return l, nil
}

// lateHandler refuses calls until the coordinator is open. That needs to know its
// own address, and so can open only after the socket has.
type lateHandler struct{ atomic.Pointer[opened] }

type opened struct {
	*coordinator.Coordinator
	http.Handler
}

func (f *lateHandler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if c := f.Load(); c != nil {
		c.ServeHTTP(w, r)
	} else {
		wire.WriteError(w, wire.Unavailable.Errorf("the coordinator is starting"))
	}
}

func (f *lateHandler) isMember(key identity.Key) bool {
	c := f.Load()
	return c != nil && c.IsMember(key)
}
