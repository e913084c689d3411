package lan

import (
	"errors"
	"io"
	"sync"
)

// loan lends a caller's bytes to an HTTP transport, which may go on reading a
// body after it has returned. Once the loan ends, the caller may reuse them.
type loan struct {
	mu      sync.Mutex
	content *io.SectionReader // nil after the end
	read    int64
	err     error
}

func (l *loan) Read(p []byte) (int, error) {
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

// end returns the content's own error, if it had one.
func (l *loan) end() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.content = nil
	return l.err
}
