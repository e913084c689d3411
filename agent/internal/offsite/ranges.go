package offsite

import (
	"context"
	"errors"
	"io"

	"github.com/porch-backup/porch/agent/uplink"
	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/lan"
)

// Ranges is the gateway's lan.RangeReader.
type Ranges struct {
	Buffer *buffer.Buffer
	// Stat returns a live archive's record.
	Stat func(archive.Vault, archive.Name) (buffer.Archive, error)
	// FromHolders is gather.Restorer.ReadRange.
	FromHolders func(context.Context, buffer.Archive, lan.Range, io.Writer) error
	Line        func() uplink.Status
}

// ReadRange writes a part of an archive, from the gateway's copy if there is one and it
// may be used, and otherwise from the holders.
func (r *Ranges) ReadRange(ctx context.Context, vault archive.Vault, name archive.Name, part lan.Range, w io.Writer) error {
	a, err := r.Stat(vault, name)
	if err != nil {
		return err
	}
	if part.Length > a.Label.Size-part.Offset {
		return wire.Invalid.Errorf("archive %s has only %d bytes", name, a.Label.Size)
	}
	if !part.Offsite {
		if err := r.readLocal(a, part, w); !errors.Is(err, buffer.ErrNotLocal) {
			return err
		}
	}
	// A whole read can wait, and tell the device what for.
	line := r.Line()
	capUsed := line.MonthlyCap > 0 && line.MonthBytes >= line.MonthlyCap
	if line.Paused || capUsed {
		return lan.ErrOffsiteUnknown.Errorf("%s", line.Held)
	}
	return r.FromHolders(ctx, a, part, w)
}

func (r *Ranges) readLocal(a buffer.Archive, part lan.Range, w io.Writer) error {
	f, err := r.Buffer.ReadArchive(a)
	if err != nil {
		return err
	}
	defer f.Close()
	_, err = io.Copy(w, io.NewSectionReader(f, part.Offset, part.Length))
	return err
}
