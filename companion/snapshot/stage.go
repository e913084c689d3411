package snapshot

import (
	"cmp"
	"context"
	"slices"

	"github.com/porch-backup/porch/companion/index"
	"github.com/porch-backup/porch/internal/archive"
)

// Stage returns how far a snapshot has got: no further than all that came
// before it, nor than any later pack into which a prune has moved its blobs. An
// archive that is lost counts only if the snapshot needs it. Stage loads the
// index, but reads listings only if some archive is behind or missing.
func (s *Surveyor) Stage(ctx context.Context, snap *Snapshot) (archive.Stage, error) {
	archives := s.vault.Listing.Archives
	reachable := slices.DeleteFunc(slices.Clone(archives), func(a archive.Info) bool { return a.Stage == archive.Unreachable })
	stage := archive.StageUpTo(reachable, snap.Archive.Number)
	if keys := s.vault.Archives(archive.Keys); len(keys) > 0 {
		stage = min(stage, slices.MaxFunc(keys, func(a, b archive.Info) int { return cmp.Compare(a.Stage, b.Stage) }).Stage)
	}
	if !s.loaded {
		if err := s.vault.LoadIndex(ctx); err != nil {
			return archive.Unreachable, err
		}
		s.loaded = true
	}
	// A recovered gateway does not list what it has too few blocks of.
	unlisted := func(p index.Pack) bool { return !p.Listed && !p.Retired }
	behind := func(a archive.Info) bool { return a.Stage < stage && a.Name.Kind != archive.Snapshots }
	someBehind := slices.ContainsFunc(archives, behind)
	someMissing := slices.ContainsFunc(s.vault.Index.Packs(), unlisted) || s.vault.Index.Health(snap.Root) == index.Lost
	if !someBehind && !someMissing {
		return stage, nil
	}
	needed, err := lowest(ctx, s.vault, s.stages, s.vault.Index.Stage, "", snap.Root)
	return min(stage, needed), err
}
