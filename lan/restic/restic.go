// Package restic serves restic's REST protocol, versions 1 and 2, from a Store.
// It knows how restic retries and gives up, and answers so that neither costs data.
//
// # Flow
//
// Everything runs in request handlers. ServeHTTP checks the credential and the path, and
// read.go or write.go calls the Store through Server.retry, which holds a request for as
// long as that serves restic better than a 503. Uploads of packs first queue in uploads.go.
// Each lock guards one type's own memory, and none is held while the Store is called.
package restic

import (
	"context"
	"io"

	"github.com/porch-backup/porch/internal/archive"
)

// Type is a kind of file, spelt as in a URL.
type Type string

// The types.
const (
	Config    Type = "config"
	Data      Type = "data"
	Index     Type = "index"
	Keys      Type = "keys"
	Locks     Type = "locks"
	Snapshots Type = "snapshots"
)

// File names a file by the SHA-256 of its content. The config has no hash.
type File struct {
	Type Type
	Hash archive.Hash
}

// Store is one repository.
//
// Its errors carry a wire.Code. NotFound is only for a file that surely does not
// exist. Unavailable, and any error without a code, means that the call may be
// repeated; no call waits for more than a few seconds before saying so.
type Store interface {
	// Stat returns a file's size.
	Stat(ctx context.Context, file File) (int64, error)
	// List visits all the files of a type, or fails.
	List(ctx context.Context, t Type, visit func(name archive.Hash, size int64) error) error
	// Read calls send with the whole file, of which the part from offset is wanted.
	Read(ctx context.Context, file File, offset int64, send func(io.ReaderAt)) error
	// Save returns nil once the file is durable and matches its name. It reads
	// nothing until it has room, and may read nothing if it has the file already.
	Save(ctx context.Context, file File, size int64, content io.Reader) error
	// Delete removes a file, if there is one.
	Delete(ctx context.Context, file File) error
}

// Wait is a Store's error for a file that waits for the WAN, which may take hours.
type Wait struct {
	Why error
	// Stalled is set if something is in the way that a person should hear of.
	Stalled bool
}

func (w Wait) Error() string { return w.Why.Error() }
func (w Wait) Unwrap() error { return w.Why }

// Access is what one credential allows.
type Access struct {
	Repository string
	// AppendOnly forbids deleting anything but locks.
	AppendOnly bool
	Store      Store
}
