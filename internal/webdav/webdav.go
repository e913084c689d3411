// Package webdav is the part of WebDAV (RFC 4918, class 1) that a phone needs to upload
// files, list them, and rename them. It never sends content.
//
// It starts no goroutine and has no lock. Server.ServeHTTP parses a request, borrows a
// Store for it through Server.Use, and turns that store's errors into statuses.
package webdav

import (
	"context"
	"io"
	"net/http"

	"github.com/porch-backup/porch/internal/wire"
)

// The limits of a request. docs/reference/limits.md states them.
const (
	// MaxFileSize is hours of 4K video.
	MaxFileSize = 128 << 30
	// MaxNameBytes has room for the 255 characters that a phone allows, in any script.
	MaxNameBytes = 765
	MaxPathBytes = 2048
	MaxDepth     = 32
	// MaxHeaderBytes has room for two paths in which every byte is escaped.
	MaxHeaderBytes = 16 << 10

	maxXMLBytes   = 16 << 10
	maxProperties = 64
)

// The refusals that WebDAV has beside wire's.
const (
	NotAllowed         wire.Code = http.StatusMethodNotAllowed
	PreconditionFailed wire.Code = http.StatusPreconditionFailed
)

// Info describes a file or a folder.
type Info struct {
	Name   string
	Folder bool
	Size   int64
	// Modified is in Unix seconds.
	Modified int64
	// ETag is without its quotes. It follows the content, and a folder has none.
	ETag string
}

// Upload is a file on its way in.
type Upload struct {
	// Content ends in io.EOF only if the file is whole.
	Content io.Reader
	// Size is -1 if the client did not say.
	Size int64
	// Modified is in Unix seconds, or nil if the client did not say.
	Modified *int64
	// Allow is given the file that would be replaced, or nil, and can refuse.
	Allow func(existing *Info) error
}

// Store is one client's folders. A path is checked names, and empty for the top. A
// change is durable when its call returns nil.
//
// An error with a wire.Code is sent as that status, and any other as 503. wire.NotFound
// must be certain, since some clients then delete their own copy.
type Store interface {
	Stat(path []string) (Info, error)
	// List visits a folder's entries. It refuses before its first visit, if at all.
	List(path []string, visit func(Info) error) error
	// Put is wire.Conflict without the parent folder, and NotAllowed on a folder.
	Put(ctx context.Context, path []string, upload Upload) (stored Info, replaced bool, err error)
	// MakeFolder is wire.Conflict without the parent folder, and NotAllowed if the name is taken.
	MakeFolder(ctx context.Context, path []string) error
	Delete(ctx context.Context, path []string) error
	// Move is wire.Conflict without the new parent folder, and PreconditionFailed if the name
	// is taken and it may not overwrite.
	Move(ctx context.Context, from, to []string, overwrite bool) (replaced bool, err error)
}
