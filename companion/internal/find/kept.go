package find

import (
	"context"
	"slices"

	"github.com/porch-backup/porch/companion/pack"
	"github.com/porch-backup/porch/companion/tree"
)

// maxKept bounds the memory of keptListings. It is enough for about 300,000 files.
const maxKept = 32 << 20

// keptListings holds each blob of a listing from when it is read as the newer
// side of a comparison until it is read as the older. That halves the reads.
type keptListings struct {
	from  tree.Loader
	blobs map[pack.Blob][]byte
	bytes int
}

// LoadListing implements tree.Loader.
func (k *keptListings) LoadListing(ctx context.Context, b pack.Blob) ([]byte, error) {
	if content, ok := k.blobs[b]; ok {
		delete(k.blobs, b)
		k.bytes -= len(content)
		return content, nil
	}
	content, err := k.from.LoadListing(ctx, b)
	if err == nil && k.bytes+len(content) <= maxKept {
		k.blobs[b] = slices.Clone(content) // or it would keep its whole frame alive
		k.bytes += len(content)
	}
	return content, err
}
