package vaults

import (
	"context"

	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/archive"
)

// Reserve returns room for size more bytes of a vault, or refuses as Put would.
func (v *Vaults) Reserve(ctx context.Context, vault archive.Vault, size int64) (*buffer.Room, error) {
	return v.reserve(ctx, vault, buffer.Need{}, size)
}
