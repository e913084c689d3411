package election

import (
	"slices"
	"time"

	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan/circle"
)

// Position is where one gateway stands.
type Position struct {
	Electorate Electorate
	// AlsoEligible lists newcomers to which the role may be handed, as in a circle's first days.
	AlsoEligible []model.HomeID
	// Line leads to the coordinator that it follows, which is at Host.
	Line circle.Mandates
	Host model.HomeID
	// Silence is for how long that coordinator has not answered, or 0 while it does.
	Silence  time.Duration
	Patience Patience
	// Loyal lists the homes that are with that coordinator now, this one included.
	Loyal []model.HomeID
	// Insists is set if the household left a coordinator that answered, for one by own word.
	Insists bool
	// Offered is the term to which this gateway is handing the role over just now, if any.
	Offered identity.Warrant
}

// Offer is another coordinator, as a member tells of it.
type Offer struct {
	Line    circle.Mandates
	Host    model.HomeID
	Speaker model.HomeID
	// Followers have each told this gateway lately that that coordinator answers them.
	Followers []model.HomeID
}

// IsEligible reports whether the role may go to a home. That newcomers may not have it keeps
// whoever steals the coordinating gateway from passing it to a home of their own at once.
func (p Position) IsEligible(home model.HomeID) bool {
	return p.Electorate.Has(home) || slices.Contains(p.AlsoEligible, home)
}

// Follows reports whether the gateway is to leave its coordinator for the offered one.
func (p Position) Follows(o Offer) bool {
	if o.Line.Term() == p.Line.Term() {
		return false
	}
	if p.hostHasMoved(o) {
		return true
	}
	if p.Line.Passed(o.Line.Term()) {
		return p.returnsTo(o)
	}
	handedOver, voted := p.check(o.Line)
	switch {
	case handedOver && p.confirmsHandOver(o):
		return true
	case p.Insists, p.mostAreLoyal():
		return false
	case p.Electorate.IsMajority(o.Followers):
		// A household that chose to go on by itself did so against just that.
		return voted || !p.Line.OnOwnWord() || o.Line.Passed(p.Line.Term())
	case !voted:
		return false
	case p.Silence >= p.Patience.Asked:
		// Between two successors that are both gone, all must settle on the same, to replace it.
		return len(o.Followers) > 0 || o.Line.Passed(p.Line.Term()) || circle.Outranks(o.Line.Term(), p.Line.Term())
	}
	return p.isOutnumbered(o)
}

// confirmsHandOver keeps a home that refused the role from using the ballot years later.
func (p Position) confirmsHandOver(o Offer) bool {
	offeredHere := !p.Offered.IsZero() && o.Line.Term() == p.Offered
	return offeredHere || o.Speaker == p.Host || p.Silence >= p.Patience.Asked
}

// mostAreLoyal reports whether most still reach the coordinator. Where this gateway does not,
// the word of one member's invitees is not enough for that.
func (p Position) mostAreLoyal() bool {
	return p.Electorate.areMost(p.Loyal) && (p.Silence == 0 || p.Electorate.IsMajority(p.Loyal))
}

// returnsTo decides on a coordinator that this gateway has left. It goes back from an election
// that most did not follow, as when the coordinator returned just after the vote, and from a
// successor that is gone and has too few followers to replace it.
func (p Position) returnsTo(o Offer) bool {
	if p.Line.OnOwnWord() {
		return false
	}
	since := max(slices.IndexFunc(p.Line, func(m circle.Mandate) bool { return m.Proposal.Parent == o.Line.Term() }), 0)
	elected := slices.ContainsFunc(p.Line[since:], func(m circle.Mandate) bool { return m.Proposal.Grounds == circle.ByVote })
	unconfirmed := o.Speaker == o.Host // a hand-over whose answer was lost
	stranded := p.Silence >= p.Patience.Stranded() && len(o.Followers) > 0
	mayBeUndone := elected || unconfirmed
	return stranded || (mayBeUndone && p.Electorate.IsMajority(o.Followers))
}

// hostHasMoved reports whether this gateway's coordinator itself says that it follows
// another, which is as good as handing over to it.
func (p Position) hostHasMoved(o Offer) bool {
	if o.Line.OnOwnWord() && !p.Line.OnOwnWord() {
		return false // each household must say so itself
	}
	return o.Speaker == p.Host && slices.Contains(o.Followers, p.Host) && p.IsEligible(o.Host)
}

// isOutnumbered decides between two coordinators that both answer. Ballots can be kept for
// years, so here they count only beside the live word of two branches.
func (p Position) isOutnumbered(o Offer) bool {
	theirs, _ := p.Electorate.Votes(o.Followers)
	ours, _ := p.Electorate.Votes(p.Loyal)
	if theirs < 2 {
		return false
	}
	if theirs == ours {
		return circle.Outranks(o.Line.Term(), p.Line.Term())
	}
	return theirs > ours
}

// check verifies the mandates of a line from where it leaves this gateway's own. They must be
// hand-overs from its coordinator on, or from a vote on, which stands whatever came before.
func (p Position) check(line circle.Mandates) (handedOver, voted bool) {
	first := 0
	for i, m := range line {
		if p.Line.Passed(m.Proposal.Parent) {
			first = i
		}
	}
	// rightful is who may hand over next. A home that has lost the role cannot do so.
	var rightful model.HomeID
	if line[first].Proposal.Parent == p.Line.Term() {
		rightful = p.Host
	}
	for _, m := range line[first:] {
		signers := p.Electorate.Signers(m)
		isVote := m.Proposal.Grounds == circle.ByVote && p.Electorate.IsMajority(signers)
		isHandOver := m.Proposal.Grounds == circle.ByHandOver && slices.Contains(signers, rightful)
		voted = voted || isVote
		rightful = 0
		if (isVote || isHandOver) && p.IsEligible(m.Proposal.Host) {
			rightful = m.Proposal.Host
		}
	}
	holds := rightful != 0
	return holds && !voted, holds && voted
}
