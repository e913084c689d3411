package repos

import (
	"cmp"
	"context"
	"errors"
	"io"

	"github.com/porch-backup/porch/agent/gather"
	"github.com/porch-backup/porch/agent/vaults"
	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/lan/restic"
)

// store is the restic.Store of one credential.
type store struct {
	repos      *Repos
	vault      archive.Vault
	incomplete bool
}

var kinds = map[restic.Type]archive.Kind{
	restic.Config: archive.Config, restic.Keys: archive.Keys, restic.Snapshots: archive.Snapshots,
	restic.Index: archive.Index, restic.Data: archive.Data,
}

func nameOf(file restic.File) archive.Name {
	return archive.Name{Kind: kinds[file.Type], Hash: file.Hash}
}

// view is a store while the data disk is there.
type view struct {
	store
	*vaults.Vaults
}

func (s store) with(ctx context.Context, do func(context.Context, view) error) error {
	if !s.repos.cfg.Claimed() {
		return errUnclaimed
	}
	return s.repos.cfg.Use(ctx, func(ctx context.Context, v *vaults.Vaults) error { return do(ctx, view{s, v}) })
}

func (s store) Stat(ctx context.Context, file restic.File) (size int64, err error) {
	err = s.with(ctx, func(_ context.Context, v view) error {
		if file.Type == restic.Locks {
			content, err := v.locks().get(file.Hash)
			size = int64(len(content))
			return err
		}
		a, err := v.find(file)
		size = a.Label.Size
		return err
	})
	return size, err
}

func (s store) List(ctx context.Context, t restic.Type, visit func(archive.Hash, int64) error) error {
	return s.with(ctx, func(ctx context.Context, v view) error {
		if t == restic.Locks {
			return v.locks().list(visit)
		}
		return v.list(t, func(a buffer.Archive) error {
			return errors.Join(ctx.Err(), visit(a.Label.Name.Hash, a.Label.Size))
		})
	})
}

func (s store) Read(ctx context.Context, file restic.File, offset int64, send func(io.ReaderAt)) error {
	return s.with(ctx, func(ctx context.Context, v view) error {
		if file.Type == restic.Locks {
			return v.locks().read(file.Hash, send)
		}
		a, err := v.find(file)
		if err != nil {
			return err
		}
		verified := &s.repos.verified
		if verified.due(a.ID, offset) {
			if err := v.Buffer.CheckArchive(a.ID); err != nil {
				return err
			}
			verified.markVerified(a.ID) // a copy that is gathered from now on is checked as it arrives
		}
		content, err := v.Open(ctx, s.vault, a.Label.Name)
		if errors.Is(err, wire.Unavailable) && a.Stage() >= archive.Offsite {
			return restic.Wait{Why: err, Stalled: !errors.Is(err, gather.ErrGathering)}
		} else if err != nil {
			return err
		}
		defer content.Close()
		verified.served(a.ID, offset)
		defer restic.Interrupt(ctx)()
		send(interruptible{ctx, content})
		return nil
	})
}

// interruptible lets go of the data disk when its session ends.
type interruptible struct {
	ctx     context.Context
	content io.ReaderAt
}

func (r interruptible) ReadAt(p []byte, offset int64) (int, error) {
	if err := r.ctx.Err(); err != nil {
		return 0, err
	}
	return r.content.ReadAt(p, offset)
}

// maxFile is more than restic makes with its largest pack size.
const maxFile = 256 << 20

// maxKeys bounds the one listing that is sorted in memory. restic tries 20.
const maxKeys = 128

var errManyKeys = wire.Forbidden.Errorf("the repository has %d keys, which is the most; use `restic key remove`", maxKeys)

func (s store) Save(ctx context.Context, file restic.File, size int64, content io.Reader) error {
	if size > maxFile {
		return wire.TooLarge.Errorf("no file may be larger than 256 MiB")
	}
	err := s.with(ctx, func(ctx context.Context, v view) error {
		defer restic.Interrupt(ctx)()
		switch file.Type {
		case restic.Locks:
			return v.locks().put(file.Hash, size, content)
		case restic.Config:
			return v.saveConfig(ctx, size, content)
		case restic.Keys:
			if keys, err := v.all(archive.Keys); err != nil || len(keys) >= maxKeys {
				return cmp.Or(err, errManyKeys)
			}
		}
		// A repeated upload is the one chance to mend a copy that rotted before it got offsite.
		if err := v.Recheck(s.vault, []archive.Name{nameOf(file)}); err != nil {
			return err
		}
		return v.Put(ctx, s.vault, nameOf(file), size, content)
	})
	if full, ok := errors.AsType[vaults.NoRoom](err); ok {
		return restic.Wait{Why: err, Stalled: full.Stalled}
	}
	if errors.Is(err, wire.TooLarge) && file.Type != restic.Locks {
		// restic would retry a 413 for 15 minutes.
		return wire.Full.Errorf("%v; raise buffer_size, or lower restic's --pack-size", err)
	}
	return err
}

func (s store) Delete(ctx context.Context, file restic.File) error {
	return s.with(ctx, func(_ context.Context, v view) error {
		if file.Type == restic.Locks {
			return v.locks().delete(file.Hash)
		}
		if err := v.prunable(); err != nil {
			return err
		}
		if file.Type == restic.Config {
			return v.deleteConfigs()
		}
		return v.Vaults.Delete(s.vault, []archive.Name{nameOf(file)})
	})
}
