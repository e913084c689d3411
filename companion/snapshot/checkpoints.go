package snapshot

import (
	"math"
	"slices"

	"github.com/porch-backup/porch/companion/vault"
	"github.com/porch-backup/porch/internal/archive"
)

// Superseded returns the checkpoints of one series, given oldest first, that are
// of no more use. Each stays until something newer would survive a fire: behind
// a slow uplink it is all that names the data which is offsite so far.
func Superseded(series []*Snapshot, listing vault.Listing) (names []archive.Name) {
	numbers, firstAtHome := map[archive.Name]uint64{}, uint64(math.MaxUint64)
	var lost []uint64
	for _, a := range listing.Archives {
		if a.Name.Kind == archive.Snapshots {
			numbers[a.Name] = a.Number
		}
		if a.Stage == archive.Buffered {
			firstAtHome = min(firstAtHome, a.Number)
		}
		if a.Stage == archive.Unreachable {
			lost = append(lost, a.Number)
		}
	}
	var heir uint64 // the number of the nearest newer snapshot that can replace one
	for _, s := range slices.Backward(series) {
		switch number, listed := numbers[s.Archive.Name]; {
		case !listed:
		// The heir may need an archive that was lost after the checkpoint was made.
		case s.Checkpoint && heir > 0 && !slices.ContainsFunc(lost, func(n uint64) bool { return number < n && n <= heir }):
			names = append(names, s.Archive.Name)
		case number < firstAtHome || !listing.Circle && !s.Checkpoint:
			heir = number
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

// CheckpointsOf returns those that the backup which made a snapshot left on its way.
func CheckpointsOf(list []*Snapshot, name archive.Name) (names []archive.Name) {
	at := slices.IndexFunc(list, func(s *Snapshot) bool { return s.Archive.Name == name && !s.Checkpoint })
	for _, s := range list[:max(at, 0)] {
		if s.Checkpoint && s.Time.Equal(list[at].Time) && s.Series() == list[at].Series() {
			names = append(names, s.Archive.Name)
		}
	}
	return names
}
