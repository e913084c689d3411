// Package lineage tells apart computers that share a vault because one was cloned
// from the other, together with its state.
//
// Nothing about the hardware or the host name is reliable for that. So each backup
// draws a random number, notes it in the state folder, and stores it in its
// snapshots. A computer that finds a number which it never drew has a twin, and
// takes a new ID. A copy made file by file is noticed sooner, by its key file's
// new inode number. A false alarm only starts a new series of snapshots.
package lineage

import (
	"math/rand/v2"
	"slices"
)

// runsKept is far more than the backups that can be running at once, or that can
// fail after one has stored a snapshot and before the next has seen it.
const runsKept = 64

// Mark says who made a snapshot. Those of version 0.1.0 have the zero Mark.
type Mark struct {
	Computer uint64 `cbor:"1,keyasint,omitempty"` // zero for the one that started the vault
	Run      uint64 `cbor:"2,keyasint,omitempty"`
	Host     string `cbor:"3,keyasint,omitempty"` // for messages only
}

// Snapshot is a Mark with its place in the vault's order.
type Snapshot struct {
	Mark
	Sequence uint64
}

// State is what a computer remembers. The zero value is that of version 0.1.0.
type State struct {
	Computer uint64   `cbor:"1,keyasint"`
	Runs     []uint64 `cbor:"2,keyasint"` // the latest that it drew
	Seen     uint64   `cbor:"3,keyasint"` // the Sequence of its newest snapshot, when its last backup began
	KeyInode uint64   `cbor:"4,keyasint"` // zero if unknown
	TakeOver bool     `cbor:"5,keyasint"` // after a recovery: it succeeds whoever made the newest snapshot

	Copied bool `cbor:"-"` // the key file no longer has KeyInode
}

// Identify returns the computer's ID, given the vault's snapshots, oldest first.
// If it is shared with another computer, no snapshot counts as this one's.
func (s State) Identify(history []Snapshot) (id uint64, shared bool) {
	if s.TakeOver && len(history) > 0 {
		return history[len(history)-1].Computer, s.Copied
	}
	newest := newestOf(s.Computer, history)
	known := newest.Sequence <= s.Seen || slices.Contains(s.Runs, newest.Run)
	return s.Computer, s.Copied || !known
}

func newestOf(computer uint64, history []Snapshot) Snapshot {
	for _, s := range slices.Backward(history) {
		if s.Computer == computer && s.Run != 0 {
			return s
		}
	}
	return Snapshot{}
}

// Begin returns the state to save before a backup, and the mark for its snapshots.
// forked is true if the computer has just taken a new ID.
func (s State) Begin(history []Snapshot) (next State, mark Mark, forked bool) {
	id, forked := s.Identify(history)
	if forked {
		id = random()
	}
	mark = Mark{Computer: id, Run: random()}
	runs := slices.Concat(s.Runs[max(0, len(s.Runs)-runsKept):], []uint64{mark.Run})
	return State{Computer: id, Runs: runs, Seen: newestOf(id, history).Sequence}, mark, forked
}

func random() uint64 { return rand.Uint64() | 1 }
