package tree

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"strings"

	"github.com/porch-backup/porch/companion/pack"
)

// These bound the stack and the memory of a walk, whatever a vault holds.
const (
	maxDepth = 1024
	maxPath  = 512 << 10
)

// ErrTooDeep is for a folder below the depth limit. Backups and readers share that limit.
var ErrTooDeep = fmt.Errorf("it is nested more than %d folders deep", maxDepth)

// CheckDepth says whether the folder at a path within a snapshot may have entries.
func CheckDepth(dir string) error {
	if len(dir) > maxPath || strings.Count(dir, "/") >= maxDepth {
		return ErrTooDeep
	}
	return nil
}

// EachIn is Each for recursive callers: it fails if dir, the folder's path, is too deep.
func EachIn(ctx context.Context, from Loader, dir string, listing []pack.Blob, visit func(*Entry) error) error {
	if len(listing) > 0 && CheckDepth(dir) != nil {
		return ErrTooDeep
	}
	return Each(ctx, from, listing, visit)
}

// Each calls visit for the entries of one listing.
func Each(ctx context.Context, from Loader, listing []pack.Blob, visit func(*Entry) error) error {
	r := NewReader(from, listing)
	for {
		e, err := r.Next(ctx)
		if e == nil {
			return err
		}
		if err := errors.Join(ctx.Err(), visit(e)); err != nil {
			return err
		}
	}
}

// Walk calls visit for everything below a folder whose path is dir, parents
// first. If visit returns fs.SkipDir, what is inside that entry is left out.
func Walk(ctx context.Context, from Loader, dir string, listing []pack.Blob, visit func(path string, e *Entry) error) error {
	return EachIn(ctx, from, dir, listing, func(e *Entry) error {
		path := Join(dir, e.Name)
		switch err := visit(path, e); {
		case errors.Is(err, fs.SkipDir):
			return nil
		case err != nil || e.Type != Dir:
			return err
		}
		return Walk(ctx, from, path, e.Content, visit)
	})
}

// Join adds a name to a path within a snapshot, whose top is "".
func Join(dir, name string) string {
	if dir == "" {
		return name
	}
	return dir + "/" + name
}

// Find returns the entry at a path below a listing, or fs.ErrNotExist.
func Find(ctx context.Context, from Loader, listing []pack.Blob, path string) (*Entry, error) {
	e := &Entry{Type: Dir, Content: listing}
	for name := range strings.FieldsFuncSeq(path, func(r rune) bool { return r == '/' }) {
		var err error
		if e.Type != Dir {
			return nil, fmt.Errorf("%s: %w", path, fs.ErrNotExist)
		}
		if e, err = NewReader(from, e.Content).Seek(ctx, name); err != nil {
			return nil, err
		} else if e == nil {
			return nil, fmt.Errorf("%s: %w", path, fs.ErrNotExist)
		}
	}
	return e, nil
}

// Identity is equal for equal listings.
func Identity(listing []pack.Blob) pack.ID { return sha256.Sum256(pack.AppendBlobs(nil, listing)) }
