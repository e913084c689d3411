package lan

import (
	"context"
	"errors"
	"net"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/wire"
)

// pipeListener accepts connections that are in memory, so that a test can run on a fake clock.
type pipeListener chan net.Conn

func (l pipeListener) Accept() (net.Conn, error) {
	if conn, open := <-l; open {
		return conn, nil
	}
	return nil, net.ErrClosed
}
func (l pipeListener) Close() error   { close(l); return nil }
func (l pipeListener) Addr() net.Addr { return &net.UnixAddr{} }

// fakeGateway has an empty vault, whose listing hangs until thaw is closed.
type fakeGateway struct {
	refusal atomic.Pointer[error]
	thaw    chan struct{}
}

func (g *fakeGateway) refuse(err error) { g.refusal.Store(&err) }

func (g *fakeGateway) connect(t *testing.T) *Client {
	g.refuse(nil)
	g.thaw = make(chan struct{})
	mux := wire.NewMux()
	callStatus.Handle(mux, func(*http.Request, vaultRequest[wire.None]) (Status, error) { return Status{}, *g.refusal.Load() })
	callList.Handle(mux, func(*http.Request, vaultRequest[archive.Name]) (Listing, error) {
		<-g.thaw
		return Listing{}, nil
	})
	listener := make(pipeListener)
	server := &http.Server{Handler: mux}
	go func() { _ = server.Serve(listener) }()
	c := NewClient(identity.Signer{}, Link{Vault: "laptop"})
	c.transport.DialTLSContext = func(context.Context, string, string) (net.Conn, error) {
		near, far := net.Pipe()
		listener <- far
		return near, nil
	}
	t.Cleanup(func() { c.Close(); _ = server.Close() })
	return c
}

func TestOnlyAClientThatAsksGivesUpOnTheDisk(t *testing.T) {
	missing := wire.NoDisk("missing", "the disk has gone")
	atOnce := func(starting bool, _ time.Duration) bool { return !starting }
	for name, c := range map[string]struct {
		giveUp      func(bool, time.Duration) bool
		refusal     error
		servedFirst bool
		fails       bool
	}{
		"it asks":                 {atOnce, missing, false, true},
		"it does not ask":         {nil, missing, false, false},
		"its job has begun":       {atOnce, missing, true, false},
		"the disk is being read":  {atOnce, wire.NoDisk(wire.DiskStarting, "reading"), false, false},
		"the cause is not a disk": {atOnce, wire.Unavailable.Errorf("learning"), false, false},
	} {
		synctest.Test(t, func(t *testing.T) {
			var g fakeGateway
			client := g.connect(t)
			client.GiveUpOnDisk = c.giveUp
			ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
			defer cancel()
			if c.servedFirst {
				if _, err := client.Status(ctx); err != nil {
					t.Fatal(err)
				}
			}
			g.refuse(c.refusal)
			// An empty status would pass for "all is safe".
			err := client.Wait(ctx, archive.Safe, nil)
			ended, waited := errors.AsType[*wire.WaitEnded](err)
			switch {
			case c.fails && (waited || wire.DiskState(err) != "missing"):
				t.Errorf("%s: got %v, want the refusal at once", name, err)
			case !c.fails && (!waited || ended.Refusal.Error() != c.refusal.Error() || !errors.Is(err, context.DeadlineExceeded)):
				t.Errorf("%s: got %v, want a wait to the end", name, err)
			}
		})
	}
}

func TestCallsThatHangOnAStalledDiskSayWhyOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var (
			g     fakeGateway
			mu    sync.Mutex
			said  []string
			calls sync.WaitGroup
		)
		client := g.connect(t)
		client.OnWait = func(reason string) {
			mu.Lock()
			defer mu.Unlock()
			said = append(said, reason)
		}
		for range 3 {
			calls.Go(func() {
				if _, err := client.List(t.Context()); err != nil {
					t.Error(err)
				}
			})
		}
		time.Sleep(21 * time.Second)
		g.refuse(wire.NoDisk("stalled", "the disk has stopped answering"))
		time.Sleep(time.Minute)
		g.refuse(nil)
		close(g.thaw)
		calls.Wait()
		if want := []string{"the disk has stopped answering", ""}; !slices.Equal(said, want) {
			t.Errorf("it said %q, want %q", said, want)
		}
	})
}
