package lan

import "sync"

// TLS also reads a record at a time. While records arrive back to back, a
// connection takes them from the kernel in batches.
const fullRecord = 16 << 10

// readsAhead bounds the memory spent on that. The connections beyond it read as
// TLS asks.
var readsAhead = make(chan struct{}, 4)

var aheadBuffers = sync.Pool{New: func() any { return new([2 * batchSize]byte) }}

// readAhead is what a connection has read and TLS has not.
type readAhead struct {
	mu        sync.Mutex
	streaming bool // the last read from the kernel was a large one
	buffer    *[2 * batchSize]byte
	rest      []byte
}

func (a *readAhead) takeLocked() bool {
	select {
	case readsAhead <- struct{}{}:
		a.buffer, _ = aheadBuffers.Get().(*[2 * batchSize]byte)
	default:
	}
	return a.buffer != nil
}

func (a *readAhead) releaseLocked() {
	if a.buffer != nil {
		aheadBuffers.Put(a.buffer)
		a.buffer, a.rest = nil, nil
		<-readsAhead
	}
}

func (c *batchConn) Read(p []byte) (n int, err error) {
	a := &c.ahead
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.buffer == nil {
		if !a.streaming || !a.takeLocked() {
			n, err = c.Conn.Read(p)
			a.streaming = n >= fullRecord/2
			return n, err
		}
		n, err = c.Conn.Read(a.buffer[:]) // TCP gives bytes or an error, never both
		a.rest, a.streaming = a.buffer[:n], n == len(a.buffer)
	}
	n = copy(p, a.rest)
	if a.rest = a.rest[n:]; len(a.rest) == 0 {
		a.releaseLocked()
	}
	return n, err
}

func (c *batchConn) Close() error {
	err := c.Conn.Close() // ends any Read
	c.ahead.mu.Lock()
	defer c.ahead.mu.Unlock()
	c.ahead.releaseLocked()
	return err
}
