package hold

import (
	"context"
	"errors"
	"io/fs"
	"time"

	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/wire"
)

// The scrub reads every block once a month, a slice at a time. The pace is
// about 4 MB/s, or a terabyte in three days of running.
const (
	scrubEvery = 30 * 24 * time.Hour
	scrubSlice = 256 << 20
	scrubRest  = time.Minute
)

// scrub verifies the next slice of blocks, if one is due.
func (h *holder) scrub(ctx context.Context) error {
	now := time.Now()
	m, err := h.blocks.marker()
	if err != nil {
		return err
	}
	// A clock that went backwards makes the scrub early, never late.
	since := now.Sub(time.Unix(m.Finished, 0))
	finishedRecently := since >= 0 && since < scrubEvery
	if finishedRecently || now.Before(h.scrubAt) {
		return nil
	}
	h.scrubAt = now.Add(scrubRest)
	var read int64
	for id, err := range h.blocks.dir.All() {
		if err != nil {
			return err
		}
		if id.Compare(m.Scrubbed) <= 0 {
			continue
		}
		header, _, err := h.check(ctx, id)
		if _, local := errors.AsType[*fs.PathError](err); local || errors.Is(err, wire.ErrNewer) {
			h.log.Warn().Err(err).Stringer("block", id).Msg("a held block cannot be checked")
		} else if err != nil {
			return err
		}
		m.Scrubbed = id
		read += block.FileSize(header.Layout)
		if read >= scrubSlice || ctx.Err() != nil {
			return h.blocks.mark(m)
		}
	}
	return h.blocks.mark(marker{Finished: now.Unix()})
}
