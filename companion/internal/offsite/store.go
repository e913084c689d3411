package offsite

import (
	"context"
	"errors"

	"github.com/porch-backup/porch/companion/check"
	"github.com/porch-backup/porch/companion/pack"
	"github.com/porch-backup/porch/companion/vault"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/wire"
)

// fetchedStore is a read-only vault.Store of what comes from the holders. One goroutine uses it.
type fetchedStore struct {
	listing vault.Listing
	// content has whole archives, and the headers of the packs in inPart.
	content map[archive.Name][]byte
	inPart  archiveSet

	fetchRange FetchRange
	result     *Result
	progress   *check.Progress
}

// rangeError is a range that could not be had. It hides its cause, which is no verdict.
type rangeError struct {
	pack  archive.Info
	cause error
}

func (e rangeError) Error() string { return e.cause.Error() }

func (s fetchedStore) List(context.Context) (vault.Listing, error) { return s.listing, nil }

func (s fetchedStore) Read(ctx context.Context, name archive.Name, offset int64, p []byte) error {
	content, ok := s.content[name]
	if !ok {
		return wire.NotFound
	}
	if offset+int64(len(p)) <= int64(len(content)) {
		copy(p, content[offset:])
		return nil
	}
	if a, inPart := s.inPart[name]; inPart {
		return s.readRange(ctx, a, offset, p)
	}
	return pack.ErrDamaged
}

func (s fetchedStore) readRange(ctx context.Context, a archive.Info, offset int64, p []byte) error {
	if err := s.fetchRange(ctx, a, offset, p); err != nil {
		return rangeError{a, err}
	}
	s.count(int64(len(p)))
	return nil
}

func (s fetchedStore) count(bytes int64) {
	s.result.BytesFetched += bytes
	done := s.progress.BytesDone.Add(bytes)
	if done > s.progress.BytesTotal.Load() { // the plan is only an estimate of the ranges
		s.progress.BytesTotal.Store(done)
	}
}

func (fetchedStore) Put(context.Context, archive.Name, []byte) error { return errors.ErrUnsupported }
func (fetchedStore) Delete(context.Context, ...archive.Name) error   { return errors.ErrUnsupported }
func (fetchedStore) Recheck(context.Context, archive.Name) error     { return nil }
func (fetchedStore) Want(context.Context, []archive.Name) error      { return nil }
func (fetchedStore) Done(context.Context, archive.Name) error        { return nil }
