package tree

import (
	"context"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"slices"

	"github.com/porch-backup/porch/companion/pack"
)

// A listing is entries in rising order of name, each behind its length. It is
// cut into blobs after names chosen by their hash, so that a change in a huge
// folder stores one blob again, not all of them.
const (
	minBlob   = 16 << 10
	maxBlob   = 64 << 10
	cutOneIn  = 128
	maxRecord = 1 << 30
)

// Saver stores the blobs of listings.
type Saver interface {
	SaveListing(content []byte) (pack.Blob, error)
}

// Loader fetches the blobs of listings. The caller must not change the result.
type Loader interface {
	LoadListing(ctx context.Context, b pack.Blob) ([]byte, error)
}

// Writer builds the listing of one folder.
type Writer struct {
	To      Saver
	pending []byte
	scratch []byte
	saved   []pack.Blob
}

// Add appends an entry, whose name must follow all earlier ones.
func (w *Writer) Add(e *Entry) error {
	w.scratch = e.Append(w.scratch[:0])
	if len(w.scratch) > maxRecord {
		return fmt.Errorf("%q has more chunks than a listing can name; leave it out with --exclude", e.Name)
	}
	w.pending = pack.AppendBytes(w.pending, w.scratch)
	atCutPoint := len(w.pending) >= minBlob && crc32.ChecksumIEEE([]byte(e.Name))%cutOneIn == 0
	if atCutPoint || len(w.pending) >= maxBlob {
		return w.save()
	}
	return nil
}

func (w *Writer) save() error {
	for part := range slices.Chunk(w.pending, maxBlob) {
		b, err := w.To.SaveListing(part)
		if err != nil {
			return err
		}
		w.saved = append(w.saved, b)
	}
	w.pending = w.pending[:0]
	return nil
}

// Finish returns the blobs of the whole listing.
func (w *Writer) Finish() ([]pack.Blob, error) {
	err := w.save()
	return w.saved, err
}

// Fork returns a writer that goes on from here without disturbing w.
func (w *Writer) Fork() *Writer {
	return &Writer{To: w.To, pending: slices.Clone(w.pending), saved: slices.Clone(w.saved)}
}

// Reader reads a listing, one blob at a time.
type Reader struct {
	from   Loader
	blobs  []pack.Blob
	buffer []byte
	next   *Entry // read, and not yet returned
	last   *Entry
}

// NewReader starts on the listing that a folder's Content names.
func NewReader(from Loader, listing []pack.Blob) *Reader { return &Reader{from: from, blobs: listing} }

// Next returns the next entry, or nil after the last. Names rise strictly, so
// no name comes twice.
func (r *Reader) Next(ctx context.Context) (*Entry, error) {
	e, err := r.Peek(ctx)
	r.next = nil
	return e, err
}

// Peek returns what Next would.
func (r *Reader) Peek(ctx context.Context) (*Entry, error) {
	for r.next == nil {
		size, n := binary.Uvarint(r.buffer)
		switch {
		case n < 0 || size > maxRecord:
			return nil, pack.ErrDamaged
		case n > 0 && int(size) <= len(r.buffer)-n:
			e, err := ParseEntry(r.buffer[n : n+int(size)])
			outOfOrder := r.last != nil && e.Name <= r.last.Name
			if err != nil || outOfOrder {
				return nil, pack.ErrDamaged
			}
			r.next = e
			r.last = e
			r.buffer = r.buffer[n+int(size):]
		case len(r.blobs) > 0:
			content, err := r.from.LoadListing(ctx, r.blobs[0])
			if err != nil {
				return nil, err
			}
			r.buffer = append(r.buffer, content...)
			r.blobs = r.blobs[1:]
		case len(r.buffer) > 0:
			return nil, pack.ErrDamaged
		default:
			return nil, nil
		}
	}
	return r.next, nil
}

// Seek skips the entries before name, and returns the one of that name, if any.
func (r *Reader) Seek(ctx context.Context, name string) (*Entry, error) {
	for {
		e, err := r.Peek(ctx)
		if e == nil || e.Name > name {
			return nil, err
		}
		r.next = nil
		if e.Name == name {
			return e, nil
		}
	}
}
