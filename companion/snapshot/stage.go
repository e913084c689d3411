package snapshot

import (
	"cmp"
	"context"
	"slices"

	"github.com/porch-backup/porch/internal/archive"
)

// Stage returns how far a snapshot has got: no further than all that came
// before it, nor than any later pack into which a prune has moved its blobs. An
// archive that is lost counts only if the snapshot needs it. Stage loads the
// index if it must look into that.
func (s *Surveyor) Stage(ctx context.Context, snap *Snapshot) (archive.Stage, error) {
	archives := s.vault.Listing.Archives
	reachable := slices.DeleteFunc(slices.Clone(archives), func(a archive.Info) bool { return a.Stage == archive.Unreachable })
	stage := archive.StageUpTo(reachable, snap.Archive.Number)
	if keys := s.vault.Archives(archive.Keys); len(keys) > 0 {
		stage = min(stage, slices.MaxFunc(keys, func(a, b archive.Info) int { return cmp.Compare(a.Stage, b.Stage) }).Stage)
	}
	if !slices.ContainsFunc(archives, func(a archive.Info) bool { return a.Stage < stage && a.Name.Kind != archive.Snapshots }) {
		return stage, nil
	}
	if len(s.stages) == 0 {
		if err := s.vault.LoadIndex(ctx); err != nil {
			return archive.Unreachable, err
		}
	}
	needed, err := lowest(ctx, s.vault, s.stages, s.vault.Index.Stage, "", snap.Root)
	return min(stage, needed), err
}
