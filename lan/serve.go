package lan

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"time"

	"github.com/porch-backup/porch/internal/connlimit"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/logging"
)

// serverName marks a connection as the device protocol, so that the same port
// can serve other clients under an ordinary certificate.
const serverName = "device.porch.invalid"

const (
	// maxHeader comes on top of the 4 KiB that net/http always allows.
	maxHeader = 1 << 10
	// stallTimeout frees what a request has reserved if its device goes to sleep.
	stallTimeout = 2 * time.Minute
)

// Others serves the clients that are not porch devices.
type Others struct {
	TLS     *tls.Config
	Handler http.Handler
}

// Serve answers on l until ctx ends, and returns when its handlers have.
func Serve(ctx context.Context, l net.Listener, gateway identity.Signer, devices http.Handler, others Others) error {
	config, err := gateway.TLS(identity.AnyKey)
	if err != nil {
		return err
	}
	ordinary := others.TLS.Clone()
	config.NextProtos = []string{"http/1.1"}
	ordinary.NextProtos = []string{"http/1.1"}
	ordinary.GetConfigForClient = func(hello *tls.ClientHelloInfo) (*tls.Config, error) {
		if hello.ServerName == serverName {
			return config, nil
		}
		return nil, nil
	}
	handler := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.TLS.ServerName == serverName {
			devices.ServeHTTP(w, r)
		} else {
			others.Handler.ServeHTTP(w, r)
		}
	})
	server := &http.Server{
		Handler:           dropStalled(handler),
		BaseContext:       func(net.Listener) context.Context { return ctx },
		ConnContext:       withBatchConn,
		ReadHeaderTimeout: 30 * time.Second,
		IdleTimeout:       2 * time.Minute,
		MaxHeaderBytes:    maxHeader,
		ErrorLog:          logging.ServerErrors(ctx),
	}
	l = connlimit.Attach(server, l)
	served := make(chan error, 1)
	go func() { served <- server.Serve(tls.NewListener(batchingListener{l}, ordinary)) }()
	select {
	case err := <-served:
		return fmt.Errorf("serving the LAN: %w", err)
	case <-ctx.Done():
	}
	grace, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Second)
	defer cancel()
	err = server.Shutdown(grace)
	if !errors.Is(err, context.DeadlineExceeded) {
		return err
	}
	return server.Close()
}

// dropStalled ends a request whose body or answer stops moving.
func dropStalled(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		s := &stallGuard{ResponseWriter: w, body: r.Body, control: http.NewResponseController(w)}
		guarded := *r
		guarded.Body = io.NopCloser(s)
		next.ServeHTTP(s, &guarded)
		_ = s.control.SetWriteDeadline(time.Now().Add(stallTimeout))
	})
}

type stallGuard struct {
	http.ResponseWriter
	body    io.Reader
	control *http.ResponseController
}

func (s *stallGuard) Unwrap() http.ResponseWriter { return s.ResponseWriter }

func (s *stallGuard) Read(p []byte) (int, error) {
	deadline := time.Now().Add(stallTimeout)
	_ = s.control.SetReadDeadline(deadline)
	_ = s.control.SetWriteDeadline(deadline) // the first read answers "100 Continue"
	n, err := s.body.Read(p)
	if errors.Is(err, io.EOF) {
		_ = s.control.SetReadDeadline(time.Time{})
	}
	return n, err
}

func (s *stallGuard) Write(p []byte) (int, error) {
	_ = s.control.SetWriteDeadline(time.Now().Add(stallTimeout))
	return s.ResponseWriter.Write(p)
}
