package vaults

import (
	"context"
	"errors"
	"io"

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
	if found && a.Listed() && a.Label.Size == size && (a.Local() || a.Stage() >= archive.Safe) {
		return nil
	}
	return v.Receive(ctx, vault, size, content, func(hash archive.Hash) (archive.Name, error) {
		if hash != name.Hash {
			return name, wire.Invalid.Errorf("the content of %s does not match its name", name)
		}
		return name, nil
	})
}

// Receive is Put for an archive that named names once its hash is known.
func (v *Vaults) Receive(ctx context.Context, vault archive.Vault, size int64, content io.Reader, named func(archive.Hash) (archive.Name, error)) error {
	room, err := v.reserve(ctx, size)
	if err != nil {
		return err
	}
	defer room.Release()
	draft, err := v.Buffer.NewDraft()
	if err != nil {
		return err
	}
	defer draft.Discard()
	n, err := draft.ReadFrom(io.LimitReader(content, size))
	if n < size && (err == nil || errors.Is(err, io.ErrUnexpectedEOF)) {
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

func (v *Vaults) reserve(ctx context.Context, size int64) (*buffer.Room, error) {
	switch usage := v.Buffer.Usage(); {
	case size <= 0:
		return nil, wire.Invalid.Errorf("an archive must state its length, and may not be empty")
	case size > usage.Limits.MaxArchive:
		return nil, wire.TooLarge.Errorf("an archive of %s is too large: with a buffer_size of %s the limit is %s",
			units.Size(size), units.Size(usage.Size), units.Size(usage.Limits.MaxArchive))
	case !v.Certainty().Ready:
		return nil, errLearning
	}
	if err := v.Refusal(); err != nil {
		return nil, err
	}
	room, err := v.Buffer.Reserve(ctx, buffer.Need{Use: buffer.Outgoing, Size: buffer.ArchiveRoom(size), Patience: patience})
	if !errors.Is(err, buffer.ErrFull) {
		return room, err
	}
	if why := v.Outlook().Waiting; why != "" {
		return nil, wire.Unavailable.Errorf("%v, and %s", err, why)
	}
	return nil, wire.Unavailable.Errorf("%v; it makes room as it sends to the other homes", err)
}
