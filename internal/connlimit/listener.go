// Package connlimit decides which connections an HTTP server keeps, so that callers
// who have proved nothing can neither exhaust it nor keep out those who have.
//
// A connection is a guest until a handler calls Trust. Guests have few seats and
// a slow pace. When the house is full, the address with the most connections
// that serve no trusted request loses its oldest.
package connlimit

import (
	"context"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/porch-backup/porch/internal/wire"
)

// The limits of one listener. docs/reference/limits.md explains them.
const (
	// MaxConnections is how many may be open.
	MaxConnections = 64
	// MaxEach is how many of them may serve one trusted caller at a time.
	MaxEach = 48

	guestSeats = 16
	// guestGrace lets a slow router finish a handshake before a seat is given away.
	guestGrace = 3 * time.Second
	// guestPace is for new connections and guests' requests together, each second.
	guestPace  = 50
	guestBurst = 200
	// openingBytes is room for a TLS handshake, a request's header, and the
	// record that ends it. TLS alone would take a certificate of 256 KiB.
	openingBytes = 40 << 10

	lookAgain = 50 * time.Millisecond
)

type listener struct {
	net.Listener
	pace *rate.Limiter

	mu   sync.Mutex
	open []*conn
}

type connKey struct{}

// Attach makes server serve under these limits, on the listener that it returns.
// It takes over ConnState and wraps Handler and ConnContext. Whatever wraps that
// listener's connections must have a NetConn method, as TLS has.
func Attach(server *http.Server, l net.Listener) net.Listener {
	u := &listener{Listener: l, pace: rate.NewLimiter(guestPace, guestBurst)}
	handler, withConn := server.Handler, server.ConnContext
	server.ConnContext = func(ctx context.Context, c net.Conn) context.Context {
		if withConn != nil {
			ctx = withConn(ctx, c)
		}
		return context.WithValue(ctx, connKey{}, beneath(c))
	}
	server.ConnState = func(c net.Conn, state http.ConnState) {
		if state == http.StateIdle {
			beneath(c).rest()
		}
	}
	server.Handler = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if c, ok := r.Context().Value(connKey{}).(*conn); !ok || !c.begin() {
			panic(http.ErrAbortHandler)
		}
		handler.ServeHTTP(w, r)
	})
	return u
}

func beneath(c net.Conn) *conn {
	for {
		wrapper, ok := c.(interface{ NetConn() net.Conn })
		if !ok {
			ours, _ := c.(*conn)
			return ours
		}
		c = wrapper.NetConn()
	}
}

var errTooMany = wire.Unavailable.Errorf("one caller may keep %d connections busy, and no more", MaxEach)

// Trust says who made the request that ctx belongs to, once that is proved. Its
// connection is then safe until the answer is out. It fails with
// wire.Unavailable if the caller has too many.
func Trust(ctx context.Context, caller string) error {
	c, ok := ctx.Value(connKey{}).(*conn)
	if !ok {
		return nil
	}
	u := c.listener
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.countLocked(func(other *conn) bool { return other != c && other.serves == caller }) >= MaxEach {
		return errTooMany
	}
	c.serves, c.trusted, c.seated = caller, true, false
	return nil
}

func (u *listener) Accept() (net.Conn, error) {
	for {
		raw, err := u.Listener.Accept()
		if err != nil {
			return nil, err
		}
		from, _ := netip.ParseAddrPort(raw.RemoteAddr().String()) // callers without an address share the zero one
		c := &conn{Conn: raw, listener: u, from: from.Addr(), since: time.Now(), closed: make(chan struct{})}
		c.opening.Store(openingBytes)
		if u.admit(c) {
			return c, nil
		}
		_ = raw.Close()
	}
}

func (u *listener) admit(c *conn) bool {
	u.mu.Lock()
	defer u.mu.Unlock()
	if len(u.open) >= MaxConnections {
		spare, _ := u.spareLocked(func(other *conn) bool { return other.serves == "" })
		if spare == nil {
			return false
		}
		_ = spare.closeLocked()
	}
	u.open = append(u.open, c)
	return true
}

// seat reports whether a new connection may start now.
func (u *listener) seat(c *conn) bool {
	u.mu.Lock()
	defer u.mu.Unlock()
	seated := func(other *conn) bool { return other.seated }
	var spare *conn
	if u.countLocked(seated) >= guestSeats {
		var crowds map[netip.Addr]int
		if spare, crowds = u.spareLocked(seated); time.Since(spare.since) < guestGrace && crowds[spare.from] <= crowds[c.from]+1 {
			return false
		}
	}
	if !u.pace.Allow() {
		return false
	}
	if spare != nil {
		_ = spare.closeLocked()
	}
	c.seated, c.since = true, time.Now()
	return true
}

// spareLocked returns, of some connections, the oldest from the address that has
// most, and how many each address has.
func (u *listener) spareLocked(among func(*conn) bool) (spare *conn, crowds map[netip.Addr]int) {
	some := slices.DeleteFunc(slices.Clone(u.open), func(c *conn) bool { return !among(c) })
	crowds = map[netip.Addr]int{}
	for _, c := range some {
		crowds[c.from]++
	}
	for _, c := range some {
		if spare == nil || crowds[c.from] > crowds[spare.from] || crowds[c.from] == crowds[spare.from] && c.since.Before(spare.since) {
			spare = c
		}
	}
	return spare, crowds
}

func (u *listener) countLocked(counts func(*conn) bool) (n int) {
	for _, c := range u.open {
		if counts(c) {
			n++
		}
	}
	return n
}
