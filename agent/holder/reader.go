package holder

import (
	"context"

	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/block"
)

// OpenBlock returns a block's header and its whole file, for a caller that has checked
// who may read it. A block on a device is asked back, and wire.Unavailable until it is here.
func (h *Holder) OpenBlock(ctx context.Context, id block.ID) (block.Header, *buffer.File, error) {
	return h.open(ctx, id)
}
