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
	numbers := map[archive.Name]uint64{}
	firstBuffered := uint64(math.MaxUint64)
	var lost []uint64
	for _, a := range listing.Archives {
		if a.Name.Kind == archive.Snapshots {
			numbers[a.Name] = a.Number
		}
		if a.Stage == archive.Buffered {
			firstBuffered = min(firstBuffered, a.Number)
		}
		if a.Stage == archive.Unreachable {
			lost = append(lost, a.Number)
		}
	}
	var successor uint64 // the number of the nearest newer snapshot that can replace a checkpoint
	for _, s := range slices.Backward(series) {
		number, listed := numbers[s.Archive.Name]
		if !listed {
			continue
		}
		// The successor may need an archive that was lost after the checkpoint was made.
		lossBetween := slices.ContainsFunc(lost, func(n uint64) bool { return number < n && n <= successor })
		offsite := number < firstBuffered
		finishedWithoutCircle := !listing.Circle && !s.Checkpoint
		switch {
		case s.Checkpoint && successor > 0 && !lossBetween:
			names = append(names, s.Archive.Name)
		case offsite || finishedWithoutCircle:
			successor = number
		}
	}
	return names
}

// Current leaves out of a list, given oldest first, the checkpoints of backups
// that have since finished.
func Current(list []*Snapshot) (current []*Snapshot) {
	finished := map[string]bool{}
	for _, s := range slices.Backward(list) {
		series := s.Series()
		if !s.Checkpoint {
			finished[series] = true
		} else if finished[series] {
			continue
		}
		current = append(current, s)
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
