package page

import (
	"context"
	"errors"
	"net"
	"net/http"
	"time"

	"github.com/porch-backup/porch/internal/connlimit"
	"github.com/porch-backup/porch/internal/logging"
)

// Serve answers on l until ctx ends, within the limits of package connlimit. The
// handler calls connlimit.Trust for whoever has logged in. Its panics go to the logger of ctx.
func Serve(ctx context.Context, l net.Listener, handler http.Handler) error {
	server := &http.Server{
		Handler:           handler,
		BaseContext:       func(net.Listener) context.Context { return ctx },
		ReadHeaderTimeout: 10 * time.Second,
		ReadTimeout:       90 * time.Second, // it also ends the context of an action that hangs
		WriteTimeout:      2 * time.Minute,
		IdleTimeout:       20 * time.Second,
		MaxHeaderBytes:    4 << 10, // and 4 KiB that net/http adds; other programs on the host set cookies
		ErrorLog:          logging.ServerErrors(ctx),
	}
	stopped := make(chan struct{})
	stop := context.AfterFunc(ctx, func() {
		defer close(stopped)
		grace, cancel := context.WithTimeout(context.WithoutCancel(ctx), 200*time.Millisecond)
		defer cancel()
		_ = server.Shutdown(grace)
		_ = server.Close()
	})
	defer stop()
	err := server.Serve(connlimit.Attach(server, l))
	if !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	<-stopped
	return nil
}
