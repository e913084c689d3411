package roster

import (
	"errors"
	"maps"
	"slices"

	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan/circle"
)

// A view's records are all the founder's, or all of one successor's term. Going over to
// another coordinator replaces them at once, and two things are kept from before:
//
//   - the founder's records, which homes that run 0.1.0 go on living by;
//   - records that the new coordinator lacks, until it has merged them.
//
// overlay.go shows both through the view, so that no block is forgotten meanwhile.

// Mandates returns the line of successors that leads to this gateway's coordinator.
func (v *View) Mandates() circle.Mandates { return slices.Clone(v.line) }

// term is the successor's, or zero while the founder has the role.
func (v *View) term() identity.Warrant {
	if len(v.line) == 0 {
		return identity.Warrant{}
	}
	return v.trust.Term
}

// isOwnHistory reports whether a record can be among the view's.
func (v *View) isOwnHistory(r circle.Record) bool {
	if circle.IsSuccessors(r.Term) || len(v.line) > 0 {
		return r.Term == v.term()
	}
	return true
}

// emptyIn returns a view without records that follows the last of a line of successors.
func (v *View) emptyIn(line circle.Mandates) *View {
	next := v.clone()
	next.line = line
	clear(next.records)
	switch {
	case len(line) == 0:
		next.trust = next.founder.trust
		next.records = next.founder.records
		next.founder = nil
		return next
	case v.founder == nil:
		next.founder = v.clone()
		next.founder.unmerged = nil
		next.founder.overlay = nil
		next.founder.newcomers = nil
	}
	next.trust.Term = line.Term()
	return next
}

var errIncompleteTerm = errors.New("the other coordinator's records lack its charter or this home")

// switchTo makes the view follow the last of a line, whose records are in another's view.
func (v *View) switchTo(line circle.Mandates, other circle.View, from source) error {
	if !line.Linked(v.Circle) {
		return errors.New("the line of successors is broken")
	}
	old := v.clone()
	for id := range old.records {
		old.keepWarrant(id)
	}
	next := old.emptyIn(line)
	next.silence = 0
	next.insists = v.insists && line.OnOwnWord()
	next.absorb(other, from)
	if next.records[0].Charter == nil || next.records[circle.RecordID(v.Me)].Member == nil {
		return errIncompleteTerm
	}
	for _, id := range slices.Sorted(maps.Keys(old.records)) {
		next.keepUnmerged(old.records[id])
	}
	*v = *next
	return nil
}

// maxAdoptedVersion leaves versions to give, even after a thief has signed the highest.
const maxAdoptedVersion = 1 << 48

// begin makes this gateway the successor, and signs all records anew.
func (v *View) begin(m circle.Mandate, gateway identity.Signer) error {
	line := v.line.With(m)
	var signed circle.View
	for _, id := range slices.Sorted(maps.Keys(v.records)) {
		r := v.records[id].Record
		r.Term = line.Term()
		r.Version = min(r.Version, maxAdoptedVersion)
		switch {
		case r.Policy != nil:
			continue // only a fleet's operator makes one
		case r.Charter != nil:
			r.Charter = new(*r.Charter)
			r.Charter.Host = v.Me
		case r.Member != nil:
			member, _ := v.Member(r.Member.ID)
			member.Revoked = false
			member.HasFollowed = member.HasFollowed || member.ID == v.Me
			r.Member = &member
		}
		signed.Records = append(signed.Records, circle.Sign(gateway, r).Signed)
	}
	return v.switchTo(line, signed, source{own: true})
}

// propose names a home as the successor of this gateway's coordinator.
func (v *View) propose(host model.HomeID, grounds circle.Grounds) circle.Proposal {
	return circle.Proposal{
		Circle: v.Circle, Parent: v.term(), Host: host, Gateway: v.contact(host).Key, Grounds: grounds, Nonce: circle.NewSecret(),
	}
}

// news returns all that another home needs in order to follow this one's coordinator.
func (v *View) news(to model.HomeID) *circle.Following {
	f := &circle.Following{Term: v.term(), Mandates: v.line}
	if len(v.line) > 0 {
		f.Records = v.shownTo(to).Records
	}
	return f
}

// shownTo returns what a home may learn. Among friends that is everything, since each counts
// the votes and any may come to coordinate, unless the home has been put out.
func (v *View) shownTo(id model.HomeID) circle.View {
	m, _ := v.Member(id)
	putOut := m.Standing == model.Removed && !m.Salvaged && id != v.Charter().Host
	if v.Charter().Host == 0 || (putOut && id != v.Me) {
		return v.excerpt(id)
	}
	whole := v.whole()
	whole.You = id
	return whole
}

// The founder can sign records for ever, and none is forgotten, so their room is bounded.
const (
	maxFoundersRecords = 1024
	maxFoundersBytes   = 256 << 10
)

// absorbFounders keeps the founder's records up to date, until it has followed a successor.
func (v *View) absorbFounders(other circle.View, from source) {
	founder, _ := v.Member(v.founder.Charter().Host)
	if founder.HasFollowed && from.recovering.IsZero() {
		other.Records = nil
	}
	other.Following = nil
	next := v.founder.clone()
	next.Me = v.Me
	next.absorb(other, from)
	size := 0
	for _, entry := range next.records {
		size += len(entry.Signed.Body)
	}
	if len(next.records) <= maxFoundersRecords && size <= maxFoundersBytes {
		v.founder = next
	}
}

// foundersExcerpt is excerpt in the founder's records, which any gateway can read.
func (v *View) foundersExcerpt(homes ...model.HomeID) circle.View {
	if v.founder == nil {
		return v.excerpt(homes...)
	}
	if v.founder.records[0].Charter == nil {
		return circle.View{You: homes[0]} // this home joined under a successor
	}
	return v.foundersView().excerpt(homes...)
}

// foundersView returns the founder's records with the addresses of today.
func (v *View) foundersView() *View {
	founder := *v.founder
	founder.Me = v.Me
	founder.addrs = v.addrs
	return &founder
}
