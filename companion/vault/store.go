// Package vault reads and writes the blobs and documents of one device's vault,
// through whatever store keeps its archives.
//
// Writing: callers of Writer.Save compress and seal their own frames into the
// open pack of a packer. A full pack is uploaded by a goroutine of its own, which
// then adds it to the index. Writer.Flush waits for them all and stores the index.
//
// Reading: Fetch announces the packs, and one goroutine cuts them into ranged
// reads that a pool of workers fetches, opens and hands to the caller. Packs of
// which little is needed are not announced, and only their ranges are gathered.
//
// Lock order: Writer.gate, then any one of packer.groupMu, packer.mu, Writer.mu
// and Writer.recordsMu, then the index's own lock. frameCache.mu is a leaf.
package vault

import (
	"context"
	"errors"

	"github.com/porch-backup/porch/companion/pack"
	"github.com/porch-backup/porch/companion/tree"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/wire"
)

// Store keeps a vault's archives. Every call may be repeated and is safe for
// concurrent use. Waiting and retrying are the store's job, so its errors are
// final.
type Store interface {
	List(ctx context.Context) (Listing, error)
	// Put returns once the archive is durable, and does not keep content.
	Put(ctx context.Context, name archive.Name, content []byte) error
	// Read fills p from an offset of an archive, which may first have to be
	// gathered. It returns wire.NotFound for one that cannot be had.
	Read(ctx context.Context, name archive.Name, offset int64, p []byte) error
	// Recheck says that Read gave damaged bytes. A gateway whose disk is at
	// fault drops its copy, and gathers a good one for the next Read.
	Recheck(ctx context.Context, name archive.Name) error
	// Delete moves archives, in order, to the trash, from which they may come back.
	Delete(ctx context.Context, names ...archive.Name) error
	// Want announces the archives that will be read, in that order.
	Want(ctx context.Context, names []archive.Name) error
	// Done says that a wanted archive will not be read again.
	Done(ctx context.Context, name archive.Name) error
}

// Listing is the live archives of a vault.
type Listing struct {
	Archives    []archive.Info
	Incomplete  bool // the gateway may yet learn of more
	Trash       bool // deleted archives could still come back
	Circle      bool // there are other homes for the archives to go to
	ArchiveSize int  // the size to aim at
}

// ErrLost means that no copy of a blob can be read.
var ErrLost = errors.New("it is in an archive that is missing or out of reach")

// IsLoss reports whether err concerns only the thing being read, so that other
// things may still be read.
func IsLoss(err error) bool {
	return errors.Is(err, ErrLost) || errors.Is(err, pack.ErrDamaged) || errors.Is(err, tree.ErrTooDeep) || errors.Is(err, wire.NotFound)
}

// retryIfDamaged tries a read that met damage once more, on a fresh copy. It leaves alone
// an archive that exists only on the gateway, whose intact parts are all there is.
func retryIfDamaged(ctx context.Context, store Store, a archive.Info, read func() error) error {
	err := read()
	if !errors.Is(err, pack.ErrDamaged) || a.Stage < archive.Offsite {
		return err
	}
	if err := store.Recheck(ctx, a.Name); err != nil {
		return err
	}
	return read()
}

// readerAt reads one archive of a store.
type readerAt func(p []byte, offset int64) error

func (r readerAt) ReadAt(p []byte, offset int64) (int, error) {
	if err := r(p, offset); err != nil {
		return 0, err
	}
	return len(p), nil
}
