package scheduler

import "cmp"

// Candidate is an archive that one holder still lacks its block of.
type Candidate struct {
	// Number orders the archives of one device by arrival.
	Number uint64
	// Turn is lowest for the device that this holder served longest ago.
	Turn uint64
	// Short is set while fewer than k of its blocks are placed or under way.
	Short bool
	// Moving is set if it is safe already, and only moves to a better code.
	Moving bool
}

// Class returns how urgent the candidate's block is. While the buffer has room,
// getting every archive offsite comes before making any safe. Without room only
// a finished archive lets the next one in, so all its blocks are urgent.
func (c Candidate) Class(room bool) Class {
	switch {
	case c.Moving:
		return Background
	case c.Short || !room:
		return Offsite
	}
	return Safe
}

// Before reports whether c should be sent before other: the more urgent first,
// then the devices in turn, then the older.
func (c Candidate) Before(other Candidate, room bool) bool {
	return cmp.Or(cmp.Compare(c.Class(room), other.Class(room)), cmp.Compare(c.Turn, other.Turn), cmp.Compare(c.Number, other.Number)) < 0
}
