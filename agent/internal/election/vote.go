package election

import (
	"time"

	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan/circle"
)

// Patience is how long a coordinator must have been silent before a home votes.
type Patience struct {
	// Asked holds when a person asks for the role, and Unasked otherwise.
	Asked, Unasked time.Duration
}

// Stranded is the silence after which no election is to be expected any more.
func (p Patience) Stranded() time.Duration { return 2 * p.Unasked }

// askedBeats outlasts a router's restart.
const askedBeats = 5

// PatienceOf returns a circle's patience. The floor keeps a busy machine from passing for
// an absent one when heartbeats are very short.
func PatienceOf(c circle.Charter) Patience {
	asked := max(askedBeats*c.Heartbeat, 2*c.Heartbeat+3*time.Second)
	return Patience{Asked: asked, Unasked: max(model.Grace(c.GoneAfter), 2*asked)}
}

// Request asks a home for its ballot.
type Request struct {
	Proposal circle.Proposal `cbor:"1,keyasint"`
	// Asked is set if a person asked for the role.
	Asked bool `cbor:"2,keyasint,omitempty"`
}

// Answer says whether a home votes, and if not, why.
type Answer uint8

// The answers to a Request.
const (
	Yes Answer = iota + 1
	// StillCoordinated means that the home hears from its coordinator.
	StillCoordinated
	// TooSoon means that it has not missed it for long enough.
	TooSoon
	// Behind means that the candidate has missed a successor, and so has old records.
	Behind
	// NotEligible means that the candidate does not count there.
	NotEligible
)

// Vote answers a request.
func (p Position) Vote(r Request) Answer {
	needed := p.Patience.Unasked
	if r.Asked {
		needed = p.Patience.Asked
	}
	switch {
	case r.Proposal.Parent != p.Line.Term() && p.Line.Passed(r.Proposal.Parent):
		return Behind
	case r.Proposal.Grounds != circle.ByVote || !p.Electorate.Has(r.Proposal.Host):
		return NotEligible
	case p.Silence == 0:
		return StillCoordinated
	case p.Silence < needed:
		return TooSoon
	}
	return Yes
}

// Candidate is a home that is able to coordinate.
type Candidate struct {
	Home model.HomeID `cbor:"1,keyasint"`
	// Dialable is set if other homes can reach it without an introduction.
	Dialable bool `cbor:"2,keyasint,omitempty"`
}

// Before reports whether c is the better candidate.
func (c Candidate) Before(other Candidate) bool {
	if c.Dialable != other.Dialable {
		return c.Dialable
	}
	return c.Home < other.Home
}

// MaxDeferrals is how often a winner gives way to a better candidate among its voters.
// That one may be lying, or unable to reach enough homes.
const MaxDeferrals = 4
