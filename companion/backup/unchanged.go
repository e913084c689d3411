package backup

import (
	"bytes"
	"context"
	"slices"
	"time"

	"github.com/porch-backup/porch/companion/snapshot"
)

// standIn returns the earlier snapshot that may make it needless to store s, or nil.
func (j *job) standIn(s *snapshot.Snapshot) *snapshot.Snapshot {
	// What was sent, such as a lost chunk, is counted as offsite only by a later snapshot.
	sentNothing := j.Progress.BytesSent.Load() == 0
	if j.Unchanged == nil || !sentNothing || j.vault.Listing.Incomplete || len(j.series) == 0 {
		return nil
	}
	// It must go on being what "latest" and every later date mean.
	last := j.series[len(j.series)-1]
	isLatest := last == j.history[len(j.history)-1] && !last.Foreign
	if !isLatest || j.misdated[last] || !sameButForTime(last, s) {
		return nil
	}
	return last
}

// settle returns the snapshot that the pass which made s comes to, or nil if the vault has
// lost some of it meanwhile. Where the pass has left s unsaved, the earlier snapshot is
// offered in its place, but only once that is known to be intact.
func (j *job) settle(ctx context.Context, s *snapshot.Snapshot) (*snapshot.Snapshot, error) {
	if last := j.repeated; last != nil {
		offer := j.Unchanged
		j.repeated = nil
		j.Unchanged = nil
		if intact, err := j.isIntact(ctx, last); err != nil || !intact {
			return nil, err
		}
		if offer(ctx, last) {
			return last, nil
		}
		if err := s.Save(ctx, j.vault); err != nil {
			return nil, err
		}
		j.series = append(j.series, s)
	}
	intact, err := j.isIntact(ctx, s)
	if err != nil {
		return nil, err
	}
	if !intact {
		return nil, j.vault.Store.Delete(ctx, s.Archive.Name)
	}
	return s, nil
}

// lastRead returns when a source was last seen as it is in its previous snapshot.
func (j *job) lastRead(s *source) time.Time {
	confirmed := s.lastFinished != nil && s.lastFinished.ID() == j.RepeatedID
	if confirmed && j.RepeatedAt.After(s.lastSeen) {
		return j.RepeatedAt
	}
	return s.lastSeen
}

// sameButForTime reports whether two finished snapshots differ only in when they were made.
func sameButForTime(a, b *snapshot.Snapshot) bool {
	finished := !a.Checkpoint && !b.Checkpoint
	sameContent := slices.Equal(a.Root, b.Root) && slices.Equal(a.Sources, b.Sources)
	sameGaps := a.Problems == b.Problems && a.CloudOnly == b.CloudOnly
	sameSetting := bytes.Equal(a.Plan, b.Plan) && slices.EqualFunc(a.SourceMounts, b.SourceMounts, bytes.Equal)
	return finished && sameContent && sameGaps && sameSetting && a.Maker.Host == b.Maker.Host
}
