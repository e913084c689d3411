// Package election has the rules by which the coordinator's role moves among friends,
// as pure functions. docs/spec/succession.md states them for a reader, and package roster
// carries them out. Each gateway applies them to what it knows itself.
package election

import (
	"slices"

	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan/circle"
)

// Voter is a home that counts.
type Voter struct {
	Home    model.HomeID
	Gateway identity.Key
	// Branch is the home that a coordinator invited and that, directly or not, brought this one in.
	Branch model.HomeID
}

// Electorate is the homes that count, the coordinating one included.
type Electorate []Voter

// ElectorateOf leaves out the homes that were removed, and newcomers other than the host.
func ElectorateOf(members []circle.Member, host model.HomeID, isNewcomer func(circle.Member) bool) (e Electorate) {
	for _, m := range members {
		tooNew := m.ID != host && isNewcomer(m)
		if m.Standing != model.Removed && !tooNew {
			e = append(e, Voter{m.ID, m.Gateway, m.BranchOrSelf()})
		}
	}
	return e
}

// Has reports whether a home counts.
func (e Electorate) Has(home model.HomeID) bool {
	return slices.ContainsFunc(e, func(v Voter) bool { return v.Home == home })
}

// Votes returns how many votes some homes have, and how many there are. Each branch has
// one, which needs half of its homes, so inviting more homes gains a member nothing.
func (e Electorate) Votes(homes []model.HomeID) (votes, of int) {
	lead := map[model.HomeID]int{} // of each branch, those among homes less those who are not
	for _, v := range e {
		if slices.Contains(homes, v.Home) {
			lead[v.Branch]++
		} else {
			lead[v.Branch]--
		}
	}
	for _, by := range lead {
		if by >= 0 {
			votes++
		}
	}
	return votes, len(lead)
}

// IsMajority reports whether some homes have more than half of the votes, and at least two.
func (e Electorate) IsMajority(homes []model.HomeID) bool {
	votes, of := e.Votes(homes)
	return votes >= 2 && 2*votes > of
}

// areMost reports whether some homes are more than half of all, whatever their branches.
func (e Electorate) areMost(homes []model.HomeID) bool {
	count := 0
	for _, v := range e {
		if slices.Contains(homes, v.Home) {
			count++
		}
	}
	return 2*count > len(e)
}

// Signers returns the homes whose present gateways have signed a mandate.
func (e Electorate) Signers(m circle.Mandate) (homes []model.HomeID) {
	for _, v := range e {
		if m.SignedBy(v.Home, v.Gateway) {
			homes = append(homes, v.Home)
		}
	}
	return homes
}
