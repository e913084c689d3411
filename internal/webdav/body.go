package webdav

import (
	"context"
	"io"
	"net/http"
	"time"

	"github.com/porch-backup/porch/internal/wire"
)

// stallGuard ends a request whose body or answer stops moving.
type stallGuard struct {
	http.ResponseWriter
	ctx     context.Context
	body    io.Reader
	control *http.ResponseController
}

func (s *stallGuard) Read(p []byte) (int, error) {
	deadline := time.Now().Add(stallTimeout)
	_ = s.control.SetReadDeadline(deadline)
	_ = s.control.SetWriteDeadline(deadline) // the first read answers "100 Continue"
	// The end of the context also sets the deadlines, which the lines above may have undone.
	if err := s.ctx.Err(); err != nil {
		return 0, err
	}
	n, err := s.body.Read(p)
	if err == io.EOF { // never wrapped
		_ = s.control.SetReadDeadline(time.Time{})
	}
	return n, err
}

func (s *stallGuard) Write(p []byte) (int, error) {
	_ = s.control.SetWriteDeadline(time.Now().Add(stallTimeout))
	if err := s.ctx.Err(); err != nil {
		return 0, err
	}
	return s.ResponseWriter.Write(p)
}

// wholeBody ends in io.EOF only after a body of the size that was announced, if one was.
type wholeBody struct {
	body io.Reader
	size int64
	read int64
}

func (b *wholeBody) Read(p []byte) (int, error) {
	n, err := b.body.Read(p)
	b.read += int64(n)
	wrongSize := b.size >= 0 && b.read != b.size
	switch {
	case b.read > MaxFileSize:
		return 0, errTooLarge
	case err == io.ErrUnexpectedEOF, err == io.EOF && wrongSize: //nolint:errorlint // never wrapped
		return 0, wire.Invalid.Errorf("the upload broke off after %d bytes, and nothing was stored", b.read)
	}
	return n, err
}
