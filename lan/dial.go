package lan

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/porch-backup/porch/internal/identity"
)

// ErrUnreachable means that the gateway did not answer, as happens whenever a
// laptop is away from home.
var ErrUnreachable = errors.New("cannot reach the gateway")

const (
	connectTimeout = 3 * time.Second
	// A router's CPU is slow, and may be busy with other devices.
	handshakeTimeout = 30 * time.Second
)

// dialer connects to the one gateway whose key it accepts, wherever that is.
type dialer struct {
	device   identity.Signer
	accept   func(identity.Key) error
	discover bool

	mu   sync.Mutex
	addr string       // where it last answered
	key  identity.Key // the key that answered; once set, no other is accepted
}

func (d *dialer) transport() *http.Transport {
	return &http.Transport{
		DialTLSContext:        func(ctx context.Context, _, _ string) (net.Conn, error) { return d.dial(ctx) },
		MaxIdleConnsPerHost:   8,
		IdleConnTimeout:       time.Minute,
		ExpectContinueTimeout: time.Minute,
		ResponseHeaderTimeout: 10 * time.Minute,
		DisableCompression:    true,
	}
}

func (d *dialer) last() (string, identity.Key) {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.addr, d.key
}

func (d *dialer) dial(ctx context.Context) (net.Conn, error) {
	err := errors.New("no gateway announced itself on this network; check that porchd runs, or name its address with --gateway")
	if addr, _ := d.last(); addr != "" {
		var conn net.Conn
		conn, err = d.dialAt(ctx, addr)
		if err == nil {
			return conn, nil
		}
	}
	if d.discover {
		for found := range browse(ctx) {
			if d.accept(found.key) != nil {
				continue
			}
			var conn net.Conn
			conn, err = d.dialAt(ctx, found.addr)
			if err == nil {
				return conn, nil
			}
		}
	}
	return nil, fmt.Errorf("%w: %w", ErrUnreachable, err)
}

func (d *dialer) dialAt(ctx context.Context, addr string) (net.Conn, error) {
	config, err := d.device.TLS(func(key identity.Key) error {
		if _, known := d.last(); !known.IsZero() && known != key {
			return errOtherGateway
		}
		return d.accept(key)
	})
	if err != nil {
		return nil, err
	}
	config.ServerName = serverName
	raw, err := (&net.Dialer{Timeout: connectTimeout}).DialContext(ctx, "tcp", addr)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, handshakeTimeout)
	defer cancel()
	batched := &batchConn{Conn: raw}
	conn := tls.Client(batched, config)
	if err := conn.HandshakeContext(ctx); err != nil {
		_ = raw.Close()
		return nil, fmt.Errorf("%s: %w", addr, err)
	}
	state := conn.ConnectionState()
	d.mu.Lock()
	defer d.mu.Unlock()
	d.addr = addr
	d.key, _ = identity.PeerKey(&state)
	return batchingClient{conn, batched}, nil
}

var errOtherGateway = errors.New("this is not the gateway that the device was paired with; if that one was replaced, run `porch recover`")

// withPort completes an address that a person gave without its port.
func withPort(addr string) string {
	if _, _, err := net.SplitHostPort(addr); err == nil || addr == "" {
		return addr
	}
	return net.JoinHostPort(strings.Trim(addr, "[]"), DefaultPort)
}
