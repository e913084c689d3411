package lan

import "sync"

// fullRecord is the size of a full TLS record. TLS reads one record at a time, so
// while they arrive back to back, a connection reads ahead to save system calls.
const fullRecord = 16 << 10

// readAheadSlots is a semaphore that bounds the memory of all read-ahead buffers. A
// connection that gets no slot reads only what TLS asks for.
var readAheadSlots = make(chan struct{}, 4)

var readAheadBuffers = sync.Pool{New: func() any { return new([2 * batchSize]byte) }}

// readAhead is what a connection has read and TLS has not.
type readAhead struct {
	mu        sync.Mutex
	streaming bool // the last read from the kernel was a large one
	buffer    *[2 * batchSize]byte
	unread    []byte
}

func (a *readAhead) acquireLocked() bool {
	select {
	case readAheadSlots <- struct{}{}:
		a.buffer, _ = readAheadBuffers.Get().(*[2 * batchSize]byte)
	default:
	}
	return a.buffer != nil
}

func (a *readAhead) releaseLocked() {
	if a.buffer != nil {
		readAheadBuffers.Put(a.buffer)
		a.buffer = nil
		a.unread = nil
		<-readAheadSlots
	}
}

func (c *batchConn) Read(p []byte) (n int, err error) {
	a := &c.ahead
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.buffer == nil {
		buffered := a.streaming && a.acquireLocked()
		if !buffered {
			n, err = c.Conn.Read(p)
			a.streaming = n >= fullRecord/2
			return n, err
		}
		n, err = c.Conn.Read(a.buffer[:]) // TCP gives bytes or an error, never both
		a.unread = a.buffer[:n]
		a.streaming = n == len(a.buffer)
	}
	n = copy(p, a.unread)
	a.unread = a.unread[n:]
	if len(a.unread) == 0 {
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
