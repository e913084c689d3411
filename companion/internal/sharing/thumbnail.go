package sharing

import (
	"context"
	"os"
	"runtime"

	"golang.org/x/sync/errgroup"

	"github.com/porch-backup/porch/internal/thumbnail"
)

const (
	thumbnailSide = 360
	// thumbnailArchive is small, since a page wants the first few dozen at once.
	thumbnailArchive = 1 << 20
)

// storeThumbnails lets a reader look through an album without fetching it.
func (p *packer) storeThumbnails(ctx context.Context, found []foundFile) error {
	workers, working := errgroup.WithContext(ctx)
	workers.SetLimit(min(runtime.GOMAXPROCS(0), 4))
	for _, f := range found {
		if f.isFolder || working.Err() != nil {
			continue
		}
		if earlier := p.thumbnails[f.sum]; earlier != nil {
			f.thumbnail = []piece{earlier[0]}
			continue
		}
		workers.Go(func() error {
			small := thumbnailOf(working, f.onDisk)
			if small == nil {
				return nil
			}
			stored, err := p.add(working, small, min(thumbnailArchive, p.archiveSize))
			f.thumbnail = []piece{stored}
			return err
		})
	}
	if err := workers.Wait(); err != nil {
		return err
	}
	if err := ctx.Err(); err != nil {
		return err
	}
	return p.flush(ctx)
}

// thumbnailOf returns a JPEG, or nil for a file that is no picture of a known format.
func thumbnailOf(ctx context.Context, path string) []byte {
	f, err := os.Open(path)
	if err != nil {
		return nil
	}
	defer f.Close()
	small, err := thumbnail.Make(ctx, f, thumbnailSide)
	if err != nil || len(small) > maxChunk {
		return nil
	}
	return small
}
