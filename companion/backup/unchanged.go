package backup

import (
	"bytes"
	"context"
	"slices"

	"github.com/porch-backup/porch/companion/snapshot"
)

// standIn returns the earlier snapshot that makes it needless to store s, or nil.
func (j *job) standIn(ctx context.Context, s *snapshot.Snapshot) *snapshot.Snapshot {
	// What was sent, such as a lost chunk, is counted as offsite only by a later snapshot.
	sentNothing := j.Progress.BytesSent.Load() == 0
	if j.Unchanged == nil || !sentNothing || j.vault.Listing.Incomplete || len(j.series) == 0 {
		return nil
	}
	// It must go on being what "latest" and every later date mean.
	last := j.series[len(j.series)-1]
	isLatest := last == j.history[len(j.history)-1] && !last.Foreign
	if !isLatest || j.misdated[last] || !sameButForTime(last, s) || !j.Unchanged(ctx, last) {
		return nil
	}
	return last
}

// sameButForTime reports whether two finished snapshots differ only in when they were made.
func sameButForTime(a, b *snapshot.Snapshot) bool {
	finished := !a.Checkpoint && !b.Checkpoint
	sameContent := slices.Equal(a.Root, b.Root) && slices.Equal(a.Sources, b.Sources)
	sameGaps := a.Problems == b.Problems && a.CloudOnly == b.CloudOnly
	sameSetting := bytes.Equal(a.Plan, b.Plan) && slices.EqualFunc(a.SourceMounts, b.SourceMounts, bytes.Equal)
	return finished && sameContent && sameGaps && sameSetting && a.Maker.Host == b.Maker.Host
}
