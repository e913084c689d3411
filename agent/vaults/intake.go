package vaults

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/units"
	"github.com/porch-backup/porch/internal/wire"
)

// Put takes an archive in, and returns once it is checked and synced.
func (v *Vaults) Put(ctx context.Context, vault archive.Vault, name archive.Name, size int64, content io.Reader) error {
	a, found, err := v.Buffer.Archive(block.IDOf(v.SealKey(), vault, name))
	if err != nil {
		return err
	}
	known := found && a.Listed() && a.Label.Size == size
	needsNoCopy := a.Local() || a.Stage() >= archive.Safe
	if known && needsNoCopy {
		return nil
	}
	return v.receive(ctx, vault, v.needFor(vault, name.Kind), size, content, func(hash archive.Hash) (archive.Name, error) {
		if hash != name.Hash {
			return name, wire.Invalid.Errorf("the content of %s does not match its name", name)
		}
		return name, nil
	})
}

// Receive is Put for an archive whose name is not known yet. named is given the hash of
// the content, and returns the name or refuses it.
func (v *Vaults) Receive(ctx context.Context, vault archive.Vault, size int64, content io.Reader, named func(archive.Hash) (archive.Name, error)) error {
	return v.receive(ctx, vault, buffer.Need{}, size, content, named)
}

// pruneTime is how long after a deletion restic's packs are taken for those of a prune.
const pruneTime = time.Hour

// needFor says how far into the reserves an archive may reach. A prune stores a new index
// before it deletes anything, so that must always fit. porch repacks only as much as there
// is room for, but restic does not ask.
func (v *Vaults) needFor(vault archive.Vault, kind archive.Kind) buffer.Need {
	isIndex := kind == archive.Index
	mayBeRepacked := vault.IsRestic() && kind == archive.Data && v.Buffer.TrashedWithin(pruneTime)
	return buffer.Need{Essential: isIndex || mayBeRepacked, OverFloors: isIndex}
}

func (v *Vaults) receive(ctx context.Context, vault archive.Vault, need buffer.Need, size int64, content io.Reader,
	named func(archive.Hash) (archive.Name, error),
) error {
	room, err := v.reserve(ctx, vault, need, size)
	if err != nil {
		return err
	}
	defer room.Release()
	draft, err := v.Buffer.NewDraft()
	if err != nil {
		return err
	}
	defer draft.Discard()
	n, err := v.fill(draft, io.LimitReader(content, size))
	bodyEnded := err == nil || errors.Is(err, io.ErrUnexpectedEOF)
	if n < size && bodyEnded {
		return wire.Invalid.Errorf("the archive ended after %d of its %d bytes", n, size)
	} else if err != nil {
		return err
	}
	name, err := named(draft.Hash())
	if err != nil {
		return err
	}
	return draft.Admit(room, block.IDOf(v.SealKey(), vault, name), vault, name)
}

// fastArrivals is how many archives at once get the draft's large buffer.
const fastArrivals = 8

func (v *Vaults) fill(draft *buffer.Draft, content io.Reader) (int64, error) {
	defer v.arriving.Add(-1)
	if v.arriving.Add(1) <= fastArrivals {
		return draft.ReadFrom(content)
	}
	return io.CopyBuffer(struct{ io.Writer }{draft}, content, make([]byte, 16<<10))
}

// Each archive that has yet to be sent costs memory. A buffer takes
// fewestPending of them, or one for each pendingBytes of its size if that is more.
const (
	fewestPending = 1 << 16
	pendingBytes  = 4 << 20
)

func (v *Vaults) tooManyPending(usage buffer.Usage) bool {
	most := max(fewestPending, usage.Size/pendingBytes)
	for range v.Buffer.EachPending {
		most--
	}
	return most <= 0
}

var errManyPending = NoRoom{wire.Unavailable.Errorf("too many archives have yet to go to other homes; join a circle, or raise buffer_size"), true}

func (v *Vaults) reserve(ctx context.Context, vault archive.Vault, need buffer.Need, size int64) (*buffer.Room, error) {
	usage := v.Buffer.Usage()
	switch largest := v.largest(vault, size, usage); {
	case size <= 0:
		return nil, wire.Invalid.Errorf("an archive must state its length, and may not be empty")
	case size > largest:
		return nil, wire.TooLarge.Errorf("an archive of %s is too large: with a buffer_size of %s the limit is %s",
			units.Size(size), units.Size(usage.Size), units.Size(largest))
	case !v.Certainty().Ready:
		return nil, errLearning
	case !need.OverFloors && v.tooManyPending(usage):
		return nil, errManyPending
	}
	if err := v.Refusal(); err != nil {
		return nil, err
	}
	need.Use = buffer.Outgoing
	need.Size = buffer.ArchiveRoom(size)
	need.Patience = patience
	room, err := v.Buffer.Reserve(ctx, need)
	diskFull := errors.Is(err, buffer.ErrDiskFull)
	if !diskFull && !errors.Is(err, buffer.ErrFull) {
		return room, err
	}
	if vault.IsRestic() && need.Essential {
		err = fmt.Errorf("%w (a prune needs less room with --max-repack-size 0)", err)
	}
	return nil, explainNoRoom(err, v.Outlook().Waiting, v.Buffer.Usage(), need.Size)
}

// explainNoRoom adds to the buffer's refusal what keeps it from making room, and the trash
// if emptying that would help.
func explainNoRoom(refusal error, obstacle string, usage buffer.Usage, size int64) NoRoom {
	diskFull := errors.Is(refusal, buffer.ErrDiskFull)
	why := refusal
	switch {
	case diskFull:
	case obstacle != "":
		why = fmt.Errorf("%w, and %s", refusal, obstacle)
	default:
		why = fmt.Errorf("%w; it makes room as it sends to the other homes", refusal)
	}
	if usage.Trash >= min(size, usage.Limits.Archive) {
		why = fmt.Errorf("%w. Deleted backups in its trash take %s; if you need none of them back, run `porchd empty-trash` "+
			"on the gateway, or use \"Empty the trash\" in the router's LuCI", why, units.Size(usage.Trash))
	}
	return NoRoom{why, diskFull || obstacle != ""}
}

// NoRoom is why an archive cannot be taken in yet. It is a wire.Unavailable.
type NoRoom struct {
	error
	// Stalled is set if something keeps the gateway from making room.
	Stalled bool
}

func (n NoRoom) Unwrap() error { return n.error }

// largest returns the limit on an archive's size. A device cuts its archives to
// fit, but restic does not ask. Where a block is half an archive at most, the
// holders can take more, and the limit is what can be gathered beside the metadata.
func (v *Vaults) largest(vault archive.Vault, size int64, usage buffer.Usage) int64 {
	if size <= usage.Limits.MaxArchive || !vault.IsRestic() || v.Outlook().K < 2 {
		return usage.Limits.MaxArchive
	}
	return max(usage.Limits.MaxArchive, min(usage.Size*47/128-128<<10, 256<<20))
}
