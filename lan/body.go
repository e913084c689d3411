package lan

import (
	"errors"
	"io"
	"sync"
)

// detachableBody is a request body that can be cut off from its content. An HTTP transport
// may go on reading a body after RoundTrip has returned. After detach it cannot,
// so the caller may reuse the bytes.
type detachableBody struct {
	mu      sync.Mutex
	content *io.SectionReader // nil once detached
	read    int64
	err     error
}

func (l *detachableBody) Read(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.content == nil {
		return 0, io.ErrClosedPipe
	}
	n, err := l.content.Read(p)
	l.read += int64(n)
	switch {
	case errors.Is(err, io.EOF) && l.read < l.content.Size():
		l.err = io.ErrUnexpectedEOF
	case err != nil && !errors.Is(err, io.EOF):
		l.err = err
	}
	return n, err
}

// detach stops all further reads, and returns the content's own error, if it had one.
func (l *detachableBody) detach() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.content = nil
	return l.err
}
