package lan

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"sync"
)

// TLS makes a system call for each record of 16 KiB. On a fast link those calls
// cost more than the encryption, so archives go out several records at a time.
const batchSize = 128 << 10

type batch struct {
	plain  [batchSize]byte
	sealed []byte
}

var batches = sync.Pool{New: func() any { return &batch{sealed: make([]byte, 0, batchSize+batchSize/64)} }}

// batchConn lies beneath TLS, and holds its writes back while a batch is open.
type batchConn struct {
	net.Conn
	mu   sync.Mutex
	open *batch

	ahead readAhead
}

func (c *batchConn) NetConn() net.Conn { return c.Conn }

func (c *batchConn) Write(p []byte) (int, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.open == nil {
		return c.Conn.Write(p)
	}
	c.open.sealed = append(c.open.sealed, p...)
	return len(p), nil
}

// copy is io.Copy to a writer that ends in c.
func (c *batchConn) copy(w io.Writer, r io.Reader) (total int64, err error) {
	b, _ := batches.Get().(*batch)
	defer batches.Put(b)
	for err == nil {
		var n int
		if n, err = r.Read(b.plain[:]); n > 0 {
			if err := c.send(w, b, n); err != nil {
				return total, err
			}
			total += int64(n)
		}
	}
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return total, err
}

func (c *batchConn) send(w io.Writer, b *batch, n int) error {
	c.mu.Lock()
	c.open, b.sealed = b, b.sealed[:0]
	c.mu.Unlock()
	_, err := w.Write(b.plain[:n])
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.open = nil; err == nil {
		if _, err = c.Conn.Write(b.sealed); err != nil {
			_ = c.Close() // TLS believes that the records were sent
		}
	}
	return err
}

// batchingClient is a device's connection. HTTP hands it request bodies.
type batchingClient struct {
	net.Conn
	beneath *batchConn
}

func (c batchingClient) ReadFrom(r io.Reader) (int64, error) { return c.beneath.copy(c.Conn, r) }

// batchingListener accepts connections for a server that uses withBatchConn.
type batchingListener struct{ net.Listener }

func (l batchingListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	return &batchConn{Conn: conn}, nil
}

type batchConnKey struct{}

func withBatchConn(ctx context.Context, conn net.Conn) context.Context {
	secured, _ := conn.(*tls.Conn)
	return context.WithValue(ctx, batchConnKey{}, secured.NetConn())
}

// batchedAnswers bounds the memory that a gateway spends on batches. More answers
// than that at once fill a LAN without them.
var batchedAnswers = make(chan struct{}, 4)

// copyAnswer is io.Copy into the answer to the request that ctx belongs to.
func copyAnswer(ctx context.Context, w io.Writer, r io.Reader) (int64, error) {
	if conn, ok := ctx.Value(batchConnKey{}).(*batchConn); ok {
		select {
		case batchedAnswers <- struct{}{}:
			defer func() { <-batchedAnswers }()
			return conn.copy(w, r)
		default:
		}
	}
	return io.Copy(w, r)
}
