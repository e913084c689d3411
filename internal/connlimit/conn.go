package connlimit

import (
	"errors"
	"net"
	"net/netip"
	"slices"
	"sync/atomic"
	"time"
)

// conn is one connection. It waits for its seat in its first Read, which is on
// its own goroutine, so that waiting holds up nobody else.
type conn struct {
	net.Conn
	listener *listener
	from     netip.Addr
	closed   chan struct{}

	started atomic.Bool
	opening atomic.Int64 // bytes left before the first request; negative after it

	// Guarded by listener.mu.
	since   time.Time // when it was accepted, seated, or last served a trusted request
	seated  bool      // as a guest
	trusted bool      // in its last request
	serves  string    // the caller of the trusted request under way
}

var errLongOpening = errors.New("too many bytes came before the first request")

func (c *conn) Read(p []byte) (int, error) {
	if !c.started.Swap(true) && !c.await(func() bool { return c.listener.seat(c) }) {
		return 0, net.ErrClosed
	}
	left := c.opening.Load()
	switch {
	case left < 0:
		return c.Conn.Read(p)
	case left == 0:
		return 0, errLongOpening
	}
	n, err := c.Conn.Read(p[:min(len(p), int(left))])
	c.opening.Add(-int64(n))
	return n, err
}

// await reports whether may said yes before the connection was closed.
func (c *conn) await(may func() bool) bool {
	for pause := time.Duration(0); ; pause = lookAgain {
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

// begin starts a request, and reports whether it is still wanted. The seat has
// paid for the first.
func (c *conn) begin() bool {
	first := c.opening.Swap(-1) >= 0
	c.listener.mu.Lock()
	trusted := c.trusted
	c.trusted = false
	c.listener.mu.Unlock()
	return first || trusted || c.await(c.listener.pace.Allow)
}

func (c *conn) rest() {
	c.listener.mu.Lock()
	defer c.listener.mu.Unlock()
	if c.serves != "" {
		c.serves, c.since = "", time.Now()
	}
}

func (c *conn) Close() error {
	c.listener.mu.Lock()
	defer c.listener.mu.Unlock()
	return c.closeLocked()
}

func (c *conn) closeLocked() error {
	u := c.listener
	if i := slices.Index(u.open, c); i >= 0 {
		u.open = slices.Delete(u.open, i, i+1)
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
