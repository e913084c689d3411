package phones

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"github.com/porch-backup/porch/agent/internal/localaddr"
	"github.com/porch-backup/porch/internal/connlimit"
	"github.com/porch-backup/porch/internal/webdav"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/lan"
)

// PortConfig is what the port needs of the gateway.
type PortConfig struct {
	StateDir string
	Listen   func() (*lan.Listener, error)
	// Names returns the addresses and host names for a new certificate.
	Names func() []string
	// Use calls do while the data disk is there, and otherwise says why it is not.
	Use func(ctx context.Context, do func(context.Context, *Boxes) error) error
	Log zerolog.Logger
}

// Port is where phones connect. While it is to be open it keeps a copy of its certificate
// in the state folder, so that a gateway without its disk can tell a phone to come back later.
type Port struct {
	cfg PortConfig
	// For the status, which waits for nothing.
	listener atomic.Pointer[lan.Listener]
	fault    atomic.Pointer[error]

	mu      sync.Mutex
	cert    certificate // what is served
	saved   []byte      // the certificate in the state folder
	server  *http.Server
	serving sync.WaitGroup
	closed  bool
}

const portFileVersion = 1

// OpenPort listens if the port was open when the gateway last ran. Close must follow.
func OpenPort(cfg PortConfig) *Port {
	p := &Port{cfg: cfg}
	cert, err := wire.Load[certificate](p.path(), portFileVersion)
	if err == nil {
		p.saved = cert.DER
		_ = p.open(cert) // Fault has it, and the boxes try again
	} else if !errors.Is(err, fs.ErrNotExist) {
		cfg.Log.Warn().Err(err).Msg("the port for phones stays closed until their boxes are read")
	}
	return p
}

func (p *Port) path() string { return filepath.Join(p.cfg.StateDir, "phones") }

// open serves under a certificate. It does nothing if the port does so already.
func (p *Port) open(cert certificate) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	serving := p.listener.Load() != nil && bytes.Equal(cert.DER, p.cert.DER)
	if p.closed || serving {
		return nil
	}
	p.stopLocked()
	if err := p.startLocked(cert); err != nil {
		err = fmt.Errorf("the gateway cannot listen for phones; set phone_listen to a free port (%w)", err)
		if previous := p.fault.Swap(&err); previous == nil {
			p.cfg.Log.Error().Err(err).Msg("trying again; computers' backups go on meanwhile")
		}
		return err
	}
	if !bytes.Equal(p.saved, cert.DER) {
		if err := wire.Save(p.path(), portFileVersion, cert); err != nil {
			p.cfg.Log.Warn().Err(err).Msg("after a restart, the port for phones stays closed until their boxes are read")
		}
		p.saved = cert.DER
	}
	return nil
}

func (p *Port) startLocked(cert certificate) error {
	config, err := cert.config()
	if err != nil {
		return err
	}
	l, err := p.cfg.Listen()
	if err != nil {
		return err
	}
	server := &http.Server{
		Handler:           &webdav.Server{Use: p.use, Log: p.cfg.Log},
		ConnContext:       withConn,
		ReadHeaderTimeout: 30 * time.Second,
		IdleTimeout:       2 * time.Minute,
		MaxHeaderBytes:    webdav.MaxHeaderBytes,
		ErrorLog:          log.New(io.Discard, "", 0), // only failed handshakes, which any scanner causes
	}
	limited := connlimit.Attach(server, l)
	p.cert = cert
	p.server = server
	p.listener.Store(l)
	p.fault.Store(nil)
	p.cfg.Log.Info().Str("address", l.Address()).Msg("the port for phones is open")
	p.serving.Go(func() {
		_ = server.Serve(optionalTLSListener{limited, config}) // if it has failed, the next open starts another
		p.listener.Store(nil)
	})
	return nil
}

func (p *Port) stopLocked() {
	if p.server != nil {
		_ = p.server.Close()
		p.serving.Wait()
		p.server = nil
	}
}

// shut closes the port, also for later runs.
func (p *Port) shut() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.stopLocked()
	p.fault.Store(nil)
	if p.saved != nil {
		_ = os.Remove(p.path()) // if it stays, the next start opens the port until the boxes are read
		p.saved = nil
	}
}

// Close stops listening.
func (p *Port) Close() error {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.closed = true
	p.stopLocked()
	return nil
}

// Number returns the TCP port, or 0 while it is closed.
func (p *Port) Number() int {
	if l := p.listener.Load(); l != nil {
		return l.Port()
	}
	return 0
}

// Fault says why the port is closed although it should be open, or is nil.
func (p *Port) Fault() error {
	if fault := p.fault.Load(); fault != nil {
		return *fault
	}
	return nil
}

// address returns the URL for phones and the certificate, or nothing while the port is closed.
func (p *Port) address() (url string, certificate []byte) {
	p.mu.Lock()
	defer p.mu.Unlock()
	l := p.listener.Load()
	if l == nil {
		return "", nil
	}
	host, port, _ := net.SplitHostPort(l.Address())
	return "https://" + net.JoinHostPort(localaddr.Reachable(host), port) + "/", p.cert.DER
}

// use is the webdav.Server's Use.
func (p *Port) use(r *http.Request, do func(context.Context, webdav.Store) error) error {
	l := login{plainHTTP: !usesTLS(r.Context())}
	l.user, l.password, _ = r.BasicAuth()
	return p.cfg.Use(r.Context(), func(ctx context.Context, all *Boxes) error {
		s, err := all.authenticate(ctx, l)
		if err == nil {
			err = connlimit.Trust(ctx, string(s.box.vault))
		}
		if err != nil {
			return err
		}
		return do(ctx, s)
	})
}
