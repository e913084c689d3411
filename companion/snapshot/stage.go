package snapshot

import (
	"context"
	"math"
	"slices"

	"github.com/porch-backup/porch/companion/vault"
	"github.com/porch-backup/porch/internal/archive"
)

// Stage returns how far a snapshot has got: no further than all that came
// before it, nor than any later pack into which a prune has moved its blobs. It
// loads the index if it must look for those.
func (s *Surveyor) Stage(ctx context.Context, snap *Snapshot) (archive.Stage, error) {
	archives := s.vault.Listing.Archives
	stage := archive.StageUpTo(archives, snap.Archive.Number)
	if !slices.ContainsFunc(archives, func(a archive.Info) bool {
		return a.Stage < stage && (a.Name.Kind == archive.Data || a.Name.Kind == archive.Trees)
	}) {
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

// Superseded returns the checkpoints of one series, given oldest first, that are
// of no more use. Each stays until something newer would survive a fire: behind
// a slow uplink it is all that names the data which is offsite so far.
func Superseded(series []*Snapshot, listing vault.Listing) (names []archive.Name) {
	numbers, firstAtHome := map[archive.Name]uint64{}, uint64(math.MaxUint64)
	for _, a := range listing.Archives {
		if a.Name.Kind == archive.Snapshots {
			numbers[a.Name] = a.Number
		}
		if a.Stage < archive.Offsite {
			firstAtHome = min(firstAtHome, a.Number)
		}
	}
	replaced := false
	for _, s := range slices.Backward(series) {
		switch number, listed := numbers[s.Archive.Name]; {
		case !listed:
		case !replaced:
			replaced = number < firstAtHome || !listing.Circle && !s.Checkpoint
		case s.Checkpoint:
			names = append(names, s.Archive.Name)
		}
	}
	return names
}

// Current leaves out of a list, given oldest first, the checkpoints of backups
// that have since finished.
func Current(list []*Snapshot) (current []*Snapshot) {
	finished := map[string]bool{}
	for _, s := range slices.Backward(list) {
		if series := s.Series(); !s.Checkpoint || !finished[series] {
			current, finished[series] = append(current, s), finished[series] || !s.Checkpoint
		}
	}
	slices.Reverse(current)
	return current
}
