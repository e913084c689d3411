// Package control is the private socket on which a daemon takes commands from
// its own program, and the lock that keeps two daemons out of one folder.
package control

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"time"

	"github.com/porch-backup/porch/internal/connlimit"
	"github.com/porch-backup/porch/internal/wire"
)

// maxPath is the longest socket path that every system takes.
const maxPath = 100

// maxCommand bounds a call's message. A ticket is the longest.
const maxCommand = 16 << 10

// withShortPath calls use with a name for path that a socket address can hold.
func withShortPath(path string, use func(string) error) error {
	if len(path) <= maxPath {
		return use(path)
	}
	dir, err := os.Open(filepath.Dir(path))
	if err != nil {
		return err
	}
	defer dir.Close()
	return use(filepath.Join("/proc/self/fd", strconv.Itoa(int(dir.Fd())), filepath.Base(path)))
}

// Server answers on a control socket.
type Server struct {
	server http.Server
	path   string
}

// Listen serves handler at path, for this user and root alone. The caller holds
// the daemon's lock, so a socket that is already there was left by one that died.
func Listen(path string, handler http.Handler) (*Server, error) {
	var listener *net.UnixListener
	err := os.Remove(path)
	if err == nil || errors.Is(err, fs.ErrNotExist) {
		err = withShortPath(path, func(name string) (err error) {
			listener, err = net.ListenUnix("unix", &net.UnixAddr{Name: name})
			return err
		})
	}
	if err != nil {
		return nil, fmt.Errorf("making the control socket: %w", err)
	}
	listener.SetUnlinkOnClose(false) // it may have been bound through /proc/self/fd
	if err := os.Chmod(path, 0o600); err != nil {
		return nil, errors.Join(err, listener.Close())
	}
	trusting := wire.Handler(func(w http.ResponseWriter, r *http.Request) error {
		err := connlimit.Trust(r.Context(), "owner")
		if err == nil {
			handler.ServeHTTP(w, r.WithContext(wire.WithLimits(r.Context(), wire.MessageLimits{MaxBytes: maxCommand})))
		}
		return err
	})
	s := &Server{server: http.Server{Handler: trusting, ReadHeaderTimeout: time.Minute, IdleTimeout: time.Minute, MaxHeaderBytes: 1 << 10}, path: path}
	limited := connlimit.Attach(&s.server, listener)
	go func() { _ = s.server.Serve(limited) }() // ends with Close
	return s, nil
}

// Close stops serving and removes the socket.
func (s *Server) Close() error { return errors.Join(s.server.Close(), os.Remove(s.path)) }

// ErrNotRunning means that nothing answers on the socket.
var ErrNotRunning = errors.New("it is not running")

// Dial returns the way to the daemon called program. The socket's permissions
// stand in for TLS.
func Dial(program, path string) http.RoundTripper {
	return &http.Transport{DisableKeepAlives: true, DialTLSContext: func(ctx context.Context, _, _ string) (conn net.Conn, err error) {
		err = withShortPath(path, func(name string) (err error) {
			conn, err = new(net.Dialer).DialContext(ctx, "unix", name)
			return err
		})
		switch {
		case errors.Is(err, fs.ErrPermission):
			return nil, fmt.Errorf("only root and the user that runs %s may use %s", program, path)
		case err != nil:
			return nil, fmt.Errorf("%s does not answer at %s: %w, or has another --state-dir", program, path, ErrNotRunning)
		}
		return conn, nil
	}}
}
