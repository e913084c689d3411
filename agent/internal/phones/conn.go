package phones

import (
	"context"
	"crypto/tls"
	"io"
	"net"
	"sync/atomic"
)

// optionalTLSListener serves TLS and plain HTTP on one port. Whether a phone may do without
// TLS is up to its credential.
type optionalTLSListener struct {
	net.Listener
	config *tls.Config
}

func (l optionalTLSListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	return &optionalTLSConn{Conn: conn, config: l.config}, nil
}

// tlsHandshakeRecord is the first byte that a TLS client sends. No HTTP method begins with it.
const tlsHandshakeRecord = 22

// optionalTLSConn decides in its first Read, which is on the connection's own goroutine.
type optionalTLSConn struct {
	net.Conn
	config *tls.Config
	reader io.Reader // nil until then
	tls    atomic.Pointer[tls.Conn]
}

func (c *optionalTLSConn) Read(p []byte) (int, error) {
	if c.reader == nil {
		first := make([]byte, 1)
		if _, err := io.ReadFull(c.Conn, first); err != nil {
			return 0, err
		}
		plain := &peekedConn{c.Conn, first}
		c.reader = plain
		if first[0] == tlsHandshakeRecord {
			c.tls.Store(tls.Server(plain, c.config))
			c.reader = c.tls.Load()
		}
	}
	return c.reader.Read(p)
}

func (c *optionalTLSConn) outer() net.Conn {
	if conn := c.tls.Load(); conn != nil {
		return conn
	}
	return c.Conn
}

func (c *optionalTLSConn) Write(p []byte) (int, error) { return c.outer().Write(p) }

func (c *optionalTLSConn) Close() error { return c.outer().Close() }

// CloseWrite lets net/http end its side first, so that a refusal reaches a phone that is still sending.
func (c *optionalTLSConn) CloseWrite() error {
	if half, ok := c.outer().(interface{ CloseWrite() error }); ok {
		return half.CloseWrite()
	}
	return nil
}

// NetConn lets package connlimit find its own connection.
func (c *optionalTLSConn) NetConn() net.Conn { return c.Conn }

// peekedConn gives back what was read to look at it.
type peekedConn struct {
	net.Conn
	peeked []byte
}

func (c *peekedConn) Read(p []byte) (int, error) {
	if len(c.peeked) == 0 {
		return c.Conn.Read(p)
	}
	n := copy(p, c.peeked)
	c.peeked = c.peeked[n:]
	return n, nil
}

type connKey struct{}

func withConn(ctx context.Context, conn net.Conn) context.Context {
	return context.WithValue(ctx, connKey{}, conn)
}

func usesTLS(ctx context.Context) bool {
	conn, ok := ctx.Value(connKey{}).(*optionalTLSConn)
	return ok && conn.tls.Load() != nil
}
