package roster

import (
	"slices"

	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan/circle"
)

// A new gateway knows no electorate, and so cannot check a mandate. It follows the coordinator
// that most of the answering homes follow, and keeps its groups from all the other histories.

// merge makes one view of the answers.
func (q *homeSearch) merge() (v *View, m circle.Member, found bool) {
	founders := q.blank(circle.Trust{Circle: q.ticket.Circle, Root: q.ticket.Root}, q.ticket.Coordinators)
	m, found = q.mergeInto(founders)
	if founders.records[0].Charter != nil && founders.Charter().Host == 0 {
		return founders, m, found // a fleet has no successors
	}
	v = founders
	voices := q.countVoices(founders)
	if line := q.mostFollowed(voices, m.ID); len(line) > 0 {
		v = founders.emptyIn(line)
		m, found = q.mergeInto(v)
		// The founder's groups may have ended years ago, so they are kept only if they may be all there is.
		inDoubt := len(voices[line.Term()]) == 1 && len(voices[identity.Warrant{}]) > 0
		if found && (inDoubt || !m.HasFollowed) {
			v.keepOwnGroups(founders.Records())
		}
	}
	for _, a := range q.answers {
		_, isMember := v.memberAt(a.from)
		_, vouchedFor := q.branchOf(founders, a.from)
		believed := isMember || vouchedFor
		if found && believed && a.Following != nil {
			v.keepOwnGroups(slices.Concat(a.recordsApartFrom(v.term()), a.Following.Unmerged))
		}
	}
	v.rebuildOverlay()
	for _, a := range q.answers {
		v.learnAddrs(slices.DeleteFunc(slices.Clone(a.Presence), func(p circle.Presence) bool { return len(v.addrs[p.Home]) > 0 }), 0, false)
	}
	return v, m, found
}

// line returns whom the answering home follows. One that runs 0.1.0 is with the founder.
func (a answer) line() circle.Mandates {
	if a.Following == nil {
		return nil
	}
	return a.Following.Mandates
}

// recordsApartFrom returns the records that the answering home lives by, unless those are a term's.
func (a answer) recordsApartFrom(term identity.Warrant) []circle.Signed {
	switch {
	case a.line().Term() == term:
		return nil
	case len(a.line()) == 0:
		return a.Records
	}
	return a.Following.Records
}

// branch is a branch of the founder's records, or a gateway that only the ticket names.
type branch struct {
	home    model.HomeID
	gateway identity.Key
}

// branchOf reports false for a gateway that neither the founder nor the ticket names. A
// successor's records cannot vouch for the homes that speak for it.
func (q *homeSearch) branchOf(founders *View, gateway identity.Key) (branch, bool) {
	if m, isMember := founders.memberAt(gateway); isMember {
		return branch{home: m.BranchOrSelf()}, true
	}
	return branch{gateway: gateway}, among(q.ticket.Members, gateway) || among(q.ticket.Coordinators, gateway)
}

// voices has the branches that follow each term.
type voices map[identity.Warrant][]branch

func (q *homeSearch) countVoices(founders *View) voices {
	all := voices{}
	for _, a := range q.answers {
		from, vouchedFor := q.branchOf(founders, a.from)
		if !vouchedFor || !a.line().Linked(q.ticket.Circle) {
			continue
		}
		if term := a.line().Term(); !slices.Contains(all[term], from) {
			all[term] = append(all[term], from)
		}
	}
	return all
}

// mostFollowed returns the line to follow. At a tie it takes the earlier, from which the usual
// rules lead on. home is 0 if the founder's records lack the home.
func (q *homeSearch) mostFollowed(all voices, home model.HomeID) (best circle.Mandates) {
	most := len(all[identity.Warrant{}])
	if home == 0 {
		most = 0
	}
	for _, a := range q.answers {
		line := a.line()
		if len(line) == 0 || !line.Linked(q.ticket.Circle) {
			continue
		}
		// Another household's own word does not bind a home that has a founder to go by.
		if line.OnOwnWord() && home != 0 && line.Host() != home {
			continue
		}
		count := len(all[line.Term()])
		isEarlier := len(best) > 0 && best.Passed(line.Term())
		if count > most || (count == most && isEarlier) {
			best, most = line, count
		}
	}
	return best
}
