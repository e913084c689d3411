package restic

import (
	"context"
	"crypto/sha256"
	"errors"
	"io"
	"net/http"
	"time"

	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/wire"
)

// ErrWrongHash refuses an upload.
var ErrWrongHash = wire.Invalid.Errorf("the content does not match its name")

var errShortBody = wire.Invalid.Errorf("the body is shorter than its Content-Length")

func (s *Server) save(r request) error {
	op := r.operation(http.MethodPost)
	ctx, cancel := context.WithCancelCause(r.Context())
	defer cancel(nil)
	defer Interrupt(ctx)()

	u := &upload{operation: op, first: s.refused.since(op), cancel: cancel}
	s.uploads.add(u)
	defer s.uploads.remove(u)
	err := s.receive(ctx, r, u)
	switch {
	case errors.Is(context.Cause(ctx), errAbandoned):
	case err != nil || r.Context().Err() != nil:
		s.failed.note(op, time.Now())
	default:
		s.failed.take(op)
	}
	return err
}

func (s *Server) receive(ctx context.Context, r request, u *upload) error {
	if r.ContentLength < 0 {
		return wire.Code(http.StatusLengthRequired).Errorf("an upload must state its Content-Length")
	}
	// Small files slip past the packs, as does a pack that needs no room.
	if r.file.Type == Data {
		if _, err := r.Store.Stat(ctx, r.file); err != nil {
			s.uploads.queue(u)
		}
	}
	content := &body{ctx: ctx, from: r.Body, onStart: func() { s.uploads.dequeue(u, true) }}
	err := s.retry(ctx, u.operation, func() error {
		err := s.uploads.whenFirst(ctx, u, func() error { return r.Store.Save(ctx, r.file, r.ContentLength, content) })
		if err != nil && content.started {
			return finalError{err}
		}
		return err
	})
	if err != nil || content.started {
		return err
	}
	// The store has the file already, but only an identical one may succeed.
	sum := sha256.New()
	if _, err := io.Copy(sum, content); err != nil {
		return err
	}
	if archive.Hash(sum.Sum(nil)) != r.file.Hash {
		return ErrWrongHash
	}
	return nil
}

// body is an upload's content.
type body struct {
	ctx     context.Context
	from    io.Reader
	onStart func()
	started bool
}

func (b *body) Read(p []byte) (int, error) {
	if !b.started {
		b.started = true
		b.onStart()
	}
	if err := context.Cause(b.ctx); err != nil {
		return 0, err
	}
	n, err := b.from.Read(p)
	if errors.Is(err, io.ErrUnexpectedEOF) {
		err = errShortBody
	}
	return n, err
}

// delete leaves a file alone when restic is only tidying up after an upload. A
// failed upload leaves nothing behind, so all that DELETE could hit is a good
// file of that name, such as the config under a second `restic init`.
func (s *Server) delete(r request) error {
	upload := r.operation(http.MethodPost)
	underWay := s.uploads.abandon(upload)
	failed := s.failed.take(upload)
	tidyingUp := underWay || failed
	if tidyingUp && r.file.Type != Locks { // a lock that is left behind blocks others
		return nil
	}
	if r.AppendOnly && r.file.Type != Locks {
		return wire.Forbidden.Errorf("this credential is append-only")
	}
	return s.retry(r.Context(), r.operation(r.Method), func() error { return r.Store.Delete(r.Context(), r.file) })
}
