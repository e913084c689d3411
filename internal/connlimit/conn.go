package connlimit

import (
	"errors"
	"net"
	"net/netip"
	"slices"
	"sync/atomic"
	"time"
)

// conn is one connection. It waits for a guest slot in its first Read, which is on
// its own goroutine, so that waiting holds up nobody else.
type conn struct {
	net.Conn
	listener *listener
	from     netip.Addr
	closed   chan struct{}

	started     atomic.Bool
	openingLeft atomic.Int64 // bytes left before the first request; negative after it

	// Guarded by listener.mu.
	since   time.Time // when it was accepted, got a guest slot, or last served a trusted request
	hasSlot bool      // it has a guest slot
	trusted bool      // its last request was trusted
	caller  string    // the caller of the trusted request under way
}

var errLongOpening = errors.New("too many bytes came before the first request")

func (c *conn) Read(p []byte) (int, error) {
	first := !c.started.Swap(true)
	if first && !c.await(func() bool { return c.listener.takeGuestSlot(c) }) {
		return 0, net.ErrClosed
	}
	left := c.openingLeft.Load()
	switch {
	case left < 0:
		return c.Conn.Read(p)
	case left == 0:
		return 0, errLongOpening
	}
	n, err := c.Conn.Read(p[:min(len(p), int(left))])
	c.openingLeft.Add(-int64(n))
	return n, err
}

// await polls may until it returns true. It gives up once the connection is closed.
func (c *conn) await(may func() bool) bool {
	for pause := time.Duration(0); ; pause = pollInterval {
		select {
		case <-c.closed:
			return false
		case <-time.After(pause):
			if may() {
				return true
			}
		}
	}
}

// beginRequest starts a request, and reports whether it is still wanted. A guest's later requests
// wait for the rate limit; its first did so when it took its slot.
func (c *conn) beginRequest() bool {
	first := c.openingLeft.Swap(-1) >= 0
	c.listener.mu.Lock()
	trusted := c.trusted
	c.trusted = false
	c.listener.mu.Unlock()
	return first || trusted || c.await(c.listener.guestLimiter.Allow)
}

// endRequest ends a request.
func (c *conn) endRequest() {
	c.listener.mu.Lock()
	defer c.listener.mu.Unlock()
	if c.caller != "" {
		c.caller = ""
		c.since = time.Now()
	}
}

func (c *conn) Close() error {
	c.listener.mu.Lock()
	defer c.listener.mu.Unlock()
	return c.closeLocked()
}

func (c *conn) closeLocked() error {
	l := c.listener
	if i := slices.Index(l.open, c); i >= 0 {
		l.open = slices.Delete(l.open, i, i+1)
		close(c.closed)
	}
	return c.Conn.Close()
}

// CloseWrite lets net/http end its side first, so that a refusal reaches a
// caller that is still sending.
func (c *conn) CloseWrite() error {
	if half, ok := c.Conn.(interface{ CloseWrite() error }); ok {
		return half.CloseWrite()
	}
	return nil
}
