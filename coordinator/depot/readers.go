package depot

import (
	"errors"
	"fmt"
	"io"
	"sync/atomic"

	"github.com/porch-backup/porch/internal/block"
)

// verifyingReader passes a block's content on, but its last bytes only if all of it
// matches the descriptor. So a bad block never arrives whole anywhere.
type verifyingReader struct {
	r      io.Reader
	header block.Header
	left   int64
	tree   block.Tree
	// failure is read while an HTTP client may still be calling Read.
	failure atomic.Pointer[error]
}

func (c *verifyingReader) Read(p []byte) (int, error) {
	if failure := c.failure.Load(); failure != nil {
		return 0, *failure
	} else if c.left == 0 {
		return 0, io.EOF
	}
	n, err := c.r.Read(p[:min(int64(len(p)), c.left)])
	_, _ = c.tree.Write(p[:n]) // never fails
	c.left -= int64(n)
	if c.left == 0 {
		err = c.header.CheckContent(&c.tree)
	} else if errors.Is(err, io.EOF) {
		err = fmt.Errorf("%w: it is cut short", block.ErrBad)
	}
	if err != nil {
		c.failure.Store(&err)
		return 0, err
	}
	return n, nil
}

// strictEOFReader keeps a download that broke off from passing for an object that is
// cut short, which would be dropped.
type strictEOFReader struct{ io.Reader }

func (f strictEOFReader) Read(p []byte) (int, error) {
	n, err := f.Reader.Read(p)
	if err != nil && err != io.EOF { //nolint:errorlint // only the bare value is the end
		err = fmt.Errorf("reading from the depot's storage: %s", err.Error())
	}
	return n, err
}
