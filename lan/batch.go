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

var batchPool = sync.Pool{New: func() any { return &batch{sealed: make([]byte, 0, batchSize+batchSize/64)} }}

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
	b, _ := batchPool.Get().(*batch)
	defer batchPool.Put(b)
	for err == nil {
		var n int
		n, err = r.Read(b.plain[:])
		if n > 0 {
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

// send has w encrypt the first n bytes of a batch, and writes the records in one call.
func (c *batchConn) send(w io.Writer, b *batch, n int) error {
	c.mu.Lock()
	c.open = b
	b.sealed = b.sealed[:0]
	c.mu.Unlock()
	_, err := w.Write(b.plain[:n])
	c.mu.Lock()
	defer c.mu.Unlock()
	c.open = nil
	if err != nil {
		return err
	}
	_, err = c.Conn.Write(b.sealed)
	if err != nil {
		_ = c.Close() // TLS takes the records for sent, so the stream cannot go on
	}
	return err
}

// batchingClient is a device's connection. HTTP hands it request bodies.
type batchingClient struct {
	net.Conn
	transport *batchConn
}

func (c batchingClient) ReadFrom(r io.Reader) (int64, error) { return c.transport.copy(c.Conn, r) }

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

// batchSlots is a semaphore that bounds the memory that a gateway spends on
// batches. With more answers than this at once, the LAN is full without batching.
var batchSlots = make(chan struct{}, 4)

// copyAnswer is io.Copy into the answer to the request that ctx belongs to.
func copyAnswer(ctx context.Context, w io.Writer, r io.Reader) (int64, error) {
	if conn, ok := ctx.Value(batchConnKey{}).(*batchConn); ok {
		select {
		case batchSlots <- struct{}{}:
			defer func() { <-batchSlots }()
			return conn.copy(w, r)
		default:
		}
	}
	return io.Copy(w, r)
}
