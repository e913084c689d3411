package circle

import (
	"crypto/sha512"
	"encoding/binary"
	"slices"

	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/model"
)

// Among friends the coordinator's role can move to another home. A mandate says on what
// grounds, and begins a successor's term, in which that home's gateway signs all records.
// Whether to follow it is each member's own decision: see agent/internal/election.

// Grounds is how a successor came by the role.
type Grounds uint8

// The grounds of a mandate.
const (
	// ByVote has the ballots of the members.
	ByVote Grounds = 1
	// ByHandOver has one ballot, of the home that had the role. A coordinating home
	// that was recovered hands over to itself.
	ByHandOver Grounds = 2
	// ByOwnWord has none, and binds only the households that choose to follow it.
	ByOwnWord Grounds = 3
)

// Proposal names a successor.
type Proposal struct {
	Circle identity.Key `cbor:"1,keyasint"`
	// Parent is the successor's term that this one ends. It is zero for the founder's terms.
	Parent  identity.Warrant `cbor:"2,keyasint,omitzero"`
	Host    model.HomeID     `cbor:"3,keyasint"`
	Gateway identity.Key     `cbor:"4,keyasint"`
	Grounds Grounds          `cbor:"5,keyasint"`
	// Nonce keeps a second try from being the same term, or from using the first one's ballots.
	Nonce [16]byte `cbor:"6,keyasint"`
}

// Term returns what the successor's records carry as their term. It has the shape of a
// warrant without a home, and the proposal's hash in place of a signature.
func (p Proposal) Term() identity.Warrant {
	return identity.Warrant{Gateway: p.Gateway, Generation: max(p.Parent.Generation, 1) + 1, Signature: sha512.Sum512(wire.Encode(p))}
}

// IsSuccessors reports whether a term was begun by a mandate, and not by the circle's root.
func IsSuccessors(term identity.Warrant) bool { return term.Home.IsZero() && term.Generation > 0 }

// Ballot is a home's signature for a proposal.
type Ballot struct {
	Home      model.HomeID       `cbor:"1,keyasint"`
	Signature identity.Signature `cbor:"2,keyasint"`
}

const forBallot identity.Purpose = "ballot 1"

// Vote signs a proposal with a home's gateway.
func (p Proposal) Vote(home model.HomeID, gateway identity.Signer) Ballot {
	return Ballot{home, gateway.Sign(forBallot, wire.Encode(p))}
}

// Mandate is a proposal with the ballots for it.
type Mandate struct {
	Proposal Proposal `cbor:"1,keyasint"`
	Ballots  []Ballot `cbor:"2,keyasint,omitempty"`
}

// SignedBy reports whether the first ballot in a home's name is that gateway's.
func (m Mandate) SignedBy(home model.HomeID, gateway identity.Key) bool {
	i := slices.IndexFunc(m.Ballots, func(b Ballot) bool { return b.Home == home })
	return i >= 0 && gateway.Verify(forBallot, wire.Encode(m.Proposal), m.Ballots[i].Signature)
}

// Mandates is a line of successors, oldest first. It is empty while the founder has the role.
type Mandates []Mandate

const (
	// maxMandates is how much of the line is kept.
	maxMandates = 16
	maxBallots  = 64
)

// Term returns the last successor's term, or the zero warrant.
func (line Mandates) Term() identity.Warrant {
	if len(line) == 0 {
		return identity.Warrant{}
	}
	return line[len(line)-1].Proposal.Term()
}

// Host returns the last successor, or 0.
func (line Mandates) Host() model.HomeID {
	if len(line) == 0 {
		return 0
	}
	return line[len(line)-1].Proposal.Host
}

// With returns the line with one more mandate.
func (line Mandates) With(m Mandate) Mandates {
	return append(slices.Clone(line[max(0, len(line)-maxMandates+1):]), m)
}

// Linked reports whether each mandate is of this circle, and ends the term before it.
func (line Mandates) Linked(circle identity.Key) bool {
	for i, m := range line {
		p := m.Proposal
		followsOn := i == 0 || p.Parent == line[:i].Term()
		knownGrounds := p.Grounds >= ByVote && p.Grounds <= ByOwnWord
		inRange := p.Host != 0 && p.Parent.Generation < 1<<30 && len(m.Ballots) <= maxBallots
		if p.Circle != circle || !followsOn || !knownGrounds || !inRange {
			return false
		}
	}
	return len(line) <= maxMandates
}

// Passed reports whether a term is the line's last, or came before it. The zero warrant
// stands for the founder's terms, which come before all.
func (line Mandates) Passed(term identity.Warrant) bool {
	ended := slices.ContainsFunc(line, func(m Mandate) bool { return m.Proposal.Parent == term })
	return ended || term.IsZero() || term == line.Term()
}

// OnOwnWord reports whether a household took the role by itself since the last vote.
func (line Mandates) OnOwnWord() bool {
	for _, m := range slices.Backward(line) {
		if m.Proposal.Grounds != ByHandOver {
			return m.Proposal.Grounds == ByOwnWord
		}
	}
	return false
}

// Following says whose coordinator a gateway follows. One that leaves it out of a
// greeting is 0.1.0, which can follow no successor.
type Following struct {
	// Term is a successor's, or zero for the founder.
	Term identity.Warrant `cbor:"1,keyasint,omitzero"`
	// Coordinated is set while that coordinator answers the gateway.
	Coordinated bool `cbor:"2,keyasint,omitempty"`
	// Mandates and the term's Records are left out for a home that is known to have them.
	Mandates Mandates `cbor:"3,keyasint,omitempty"`
	Records  []Signed `cbor:"4,keyasint,omitempty"`
	// Unmerged are records of other terms that its coordinator has yet to take in.
	Unmerged []Signed `cbor:"5,keyasint,omitempty"`
}

// CallMerge brings a coordinator up to RestorePage records of terms that the caller has
// left. For each it answers with its own record as that is now, or with an empty one if it refuses.
const CallMerge wire.Call[[]Signed, []Signed] = Prefix + "merge"

// Two coordinators that cannot hear each other both give out numbers. So a successor takes
// them from ranges that its term's hash selects, and that no founder ever comes to: a
// founder counts homes from the start of a thousand and has at most 320, and counts an
// owner's groups from 1.
const (
	successorsHomes  = 1_000_000
	successorsGroups = 1 << 24
	groupStride      = 1 << 14
)

func termHash(term identity.Warrant) uint32 { return binary.BigEndian.Uint32(term.Signature[:]) }

// FirstHomeOf returns the first number that a successor gives to a home.
func FirstHomeOf(term identity.Warrant) model.HomeID {
	return model.HomeID(successorsHomes + termHash(term)%9000*1000 + 501)
}

// IsSuccessorsHome reports whether a home's number is one that successors give out.
func IsSuccessorsHome(id model.HomeID) bool { return id >= successorsHomes && id%1000 > 500 }

// NextGroupOf returns the number that a successor gives to an owner's next group, which
// is at least lowest.
func NextGroupOf(term identity.Warrant, lowest model.GroupID) model.GroupID {
	stride := (max(lowest, successorsGroups)-1)/groupStride + 1
	return stride*groupStride + model.GroupID(termHash(term)%groupStride)
}
