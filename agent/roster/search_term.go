package roster

import (
	"slices"

	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/wan/circle"
)

// A new gateway knows no electorate, and so cannot check a mandate. It follows the coordinator
// that most of the answering homes follow, and keeps its groups from all the other histories.

// merge makes one view of the answers.
func (q *homeSearch) merge() (v *View, m circle.Member, found bool) {
	founders := q.blank(circle.Trust{Circle: q.ticket.Circle, Root: q.ticket.Root}, q.ticket.Coordinators)
	m, found = q.mergeInto(founders)
	v = founders
	if line := q.mostFollowed(founders, found); len(line) > 0 {
		v = founders.emptyIn(line)
		m, found = q.mergeInto(v)
		if !m.HasFollowed {
			v.keepAllUnmerged(founders.Records())
		}
	}
	for _, a := range q.answers {
		_, isMember := v.memberAt(a.from)
		believed := isMember || q.isVouchedFor(founders, a.from)
		if a.Following == nil || !found || !believed {
			continue
		}
		v.keepAllUnmerged(a.Following.Unmerged)
		switch a.Following.Term {
		case v.term():
		case identity.Warrant{}:
			v.keepAllUnmerged(a.Records)
		default:
			v.keepAllUnmerged(a.Following.Records)
		}
	}
	v.rebuildOverlay()
	for _, a := range q.answers {
		v.learnAddrs(slices.DeleteFunc(slices.Clone(a.Presence), func(p circle.Presence) bool { return len(v.addrs[p.Home]) > 0 }), 0, false)
	}
	return v, m, found
}

// isVouchedFor reports whether the ticket or the founder names a gateway. A successor's
// records cannot vouch for the homes that vote for it.
func (q *homeSearch) isVouchedFor(founders *View, gateway identity.Key) bool {
	_, isMember := founders.memberAt(gateway)
	return isMember || among(q.ticket.Members, gateway) || among(q.ticket.Coordinators, gateway)
}

// mostFollowed returns the line to follow. At a tie it takes the earlier, from which the usual
// rules lead on. The ticket's coordinator has half a voice, since it may be a stolen one.
func (q *homeSearch) mostFollowed(founders *View, foundersKnowHome bool) (best circle.Mandates) {
	if founders.records[0].Charter != nil && founders.Charter().Host == 0 {
		return nil // a fleet has no successors
	}
	voices := map[identity.Warrant]int{}
	var lines []circle.Mandates
	for _, a := range q.answers {
		if a.Following == nil || !a.Following.Mandates.Linked(q.ticket.Circle) || !q.isVouchedFor(founders, a.from) {
			continue
		}
		line := a.Following.Mandates
		lines = append(lines, line)
		voices[line.Term()] += 2
		if among(q.ticket.Coordinators, a.from) {
			voices[line.Term()]--
		}
	}
	if !foundersKnowHome {
		voices[identity.Warrant{}] = 0
	}
	for _, line := range lines {
		lead := voices[line.Term()] - voices[best.Term()]
		isEarlier := len(line) > 0 && best.Passed(line.Term())
		if lead > 0 || (lead == 0 && isEarlier) {
			best = line
		}
	}
	return best
}
