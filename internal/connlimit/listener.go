// Package connlimit decides which connections an HTTP server keeps, so that callers
// who have proved nothing can neither exhaust it nor keep out those who have.
//
// A connection is a guest until a handler calls Trust. Guests share a few slots and
// a low request rate. At the connection limit, the address with the most
// connections that serve no trusted request loses its oldest.
//
// It starts no goroutine, and listener.mu is its only lock.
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

	guestSlots = 16
	// guestGrace lets a slow router finish a handshake before its slot is given away.
	guestGrace = 3 * time.Second
	// guestRate is for new connections and guests' requests together, each second.
	guestRate  = 50
	guestBurst = 200
	// openingBytes is room for a TLS handshake, a request's header, and the
	// record that ends it. TLS alone would take a certificate of 256 KiB.
	openingBytes = 40 << 10

	pollInterval = 50 * time.Millisecond
)

type listener struct {
	net.Listener
	guestLimiter *rate.Limiter

	mu   sync.Mutex
	open []*conn
}

type connKey struct{}

// Attach makes server serve under these limits, on the listener that it returns.
// It takes over ConnState and wraps Handler and ConnContext. Whatever wraps that
// listener's connections must have a NetConn method, as TLS has.
func Attach(server *http.Server, inner net.Listener) net.Listener {
	l := &listener{Listener: inner, guestLimiter: rate.NewLimiter(guestRate, guestBurst)}
	handler := server.Handler
	withConn := server.ConnContext
	server.ConnContext = func(ctx context.Context, c net.Conn) context.Context {
		if withConn != nil {
			ctx = withConn(ctx, c)
		}
		return context.WithValue(ctx, connKey{}, unwrap(c))
	}
	server.ConnState = func(c net.Conn, state http.ConnState) {
		if state == http.StateIdle {
			unwrap(c).endRequest()
		}
	}
	server.Handler = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if c, ok := r.Context().Value(connKey{}).(*conn); !ok || !c.beginRequest() {
			panic(http.ErrAbortHandler)
		}
		handler.ServeHTTP(w, r)
	})
	return l
}

func unwrap(c net.Conn) *conn {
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
	l := c.listener
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.countLocked(func(other *conn) bool { return other != c && other.caller == caller }) >= MaxEach {
		return errTooMany
	}
	c.caller = caller
	c.trusted = true
	c.hasSlot = false
	return nil
}

func (l *listener) Accept() (net.Conn, error) {
	for {
		raw, err := l.Listener.Accept()
		if err != nil {
			return nil, err
		}
		from, _ := netip.ParseAddrPort(raw.RemoteAddr().String()) // callers without an address share the zero one
		c := &conn{Conn: raw, listener: l, from: from.Addr(), since: time.Now(), closed: make(chan struct{})}
		c.openingLeft.Store(openingBytes)
		if l.admit(c) {
			return c, nil
		}
		_ = raw.Close()
	}
}

func (l *listener) admit(c *conn) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.open) >= MaxConnections {
		victim, _ := l.victimLocked(func(other *conn) bool { return other.caller == "" })
		if victim == nil {
			return false
		}
		_ = victim.closeLocked()
	}
	l.open = append(l.open, c)
	return true
}

// takeGuestSlot gives a new connection a guest slot, if it may start now.
func (l *listener) takeGuestSlot(c *conn) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	hasSlot := func(other *conn) bool { return other.hasSlot }
	var victim *conn
	if l.countLocked(hasSlot) >= guestSlots {
		var perAddress map[netip.Addr]int
		victim, perAddress = l.victimLocked(hasSlot)
		inGrace := time.Since(victim.since) < guestGrace
		withinFairShare := perAddress[victim.from] <= perAddress[c.from]+1
		if inGrace && withinFairShare {
			return false
		}
	}
	if !l.guestLimiter.Allow() {
		return false
	}
	if victim != nil {
		_ = victim.closeLocked()
	}
	c.hasSlot = true
	c.since = time.Now()
	return true
}

// victimLocked returns, of some connections, the oldest from the address that has
// most, and how many each address has.
func (l *listener) victimLocked(among func(*conn) bool) (victim *conn, perAddress map[netip.Addr]int) {
	some := slices.DeleteFunc(slices.Clone(l.open), func(c *conn) bool { return !among(c) })
	perAddress = map[netip.Addr]int{}
	for _, c := range some {
		perAddress[c.from]++
	}
	for _, c := range some {
		if victim == nil {
			victim = c
			continue
		}
		busierAddress := perAddress[c.from] > perAddress[victim.from]
		olderOfEquals := perAddress[c.from] == perAddress[victim.from] && c.since.Before(victim.since)
		if busierAddress || olderOfEquals {
			victim = c
		}
	}
	return victim, perAddress
}

func (l *listener) countLocked(counts func(*conn) bool) (n int) {
	for _, c := range l.open {
		if counts(c) {
			n++
		}
	}
	return n
}
