package roster

import (
	"bytes"
	"slices"

	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan/circle"
)

// source is where a view comes from.
type source struct {
	// coordinator is set for one that has this gateway's heartbeats.
	coordinator bool
	// own is set for the gateway's file.
	own bool
	// recovering is the home that this gateway is looking for. It has no records
	// yet, and the members that have them may not all have come to the latest term.
	recovering identity.Key
}

// open returns the records that are news and verify. It stops at the first bad
// signature: no honest view has one, and each check is slow on a router.
func (v *View) open(records []circle.Signed, from source) (entries []circle.Entry) {
	seen := map[circle.RecordID]bool{}
	for _, signed := range records {
		entry, err := signed.Read()
		if err != nil || seen[entry.ID()] || !v.isOwnHistory(entry.Record) {
			continue
		}
		alreadyKnown := bytes.Equal(signed.Body, v.records[entry.ID()].Signed.Body)
		if alreadyKnown || !v.prefers(entry, from) {
			continue
		}
		if !from.own {
			if _, err := v.trust.Open(signed); err != nil {
				break
			}
		}
		v.trust.Learn(entry) // the charter comes first, and names the root
		entries = append(entries, entry)
		seen[entry.ID()] = true
	}
	return entries
}

// absorb takes in what is newer in another's view.
func (v *View) absorb(other circle.View, from source) {
	if v.founder != nil && !from.own {
		v.absorbFounders(other, source{recovering: from.recovering})
	}
	records := other.Records
	if other.Following != nil {
		records = slices.Concat(records, other.Following.Records)
	}
	for _, entry := range v.open(records, from) {
		if v.prefers(entry, from) { // a later record may have begun a term
			v.keepWarrant(entry.ID())
			v.records[entry.ID()] = entry
		}
	}
	v.dropRedundant()
	for _, s := range other.Successions {
		if forged := v.follow(s, from); forged {
			break
		}
	}
	// The old host may be a stolen one, so its term ends with the news of its
	// home's recovery, before the new one has signed anything.
	if host, ok := v.memberOf(v.trust.Root); ok {
		v.trust.Begin(*host.Warrant)
	}
}

// prefers reports whether a record should replace the view's. At equal versions
// only a coordinator's copy wins, so that no member can turn a record back.
func (v *View) prefers(e circle.Entry, from source) bool {
	mine := v.records[e.ID()]
	recovering := !from.recovering.IsZero()
	switch {
	case v.trust.Ended(e.Record) && !from.own && !recovering:
		return false
	case v.wouldBlockRecovery(mine, e):
		return false
	case mine.Group != nil && e.Version < mine.Version && !from.coordinator && !recovering:
		return false // a recovered host may have signed a stale copy, and has yet to be shown this one
	case e.Supersedes(mine.Record):
		return true
	}
	return from.coordinator && !mine.Supersedes(e.Record)
}

// wouldBlockRecovery reports whether replacing a record would keep a phrase from
// recovering its home. Only a stolen key would sign such a record.
func (v *View) wouldBlockRecovery(mine, e circle.Entry) bool {
	if e.Charter != nil && len(v.line) > 0 {
		return e.Charter.Host != v.line.Host()
	}
	if mine.Charter != nil && mine.Charter.Deed != nil && mine.Term == e.Term {
		// The root needs the deed and the host to take the circle back.
		return e.Charter.Deed == nil || e.Charter.Host != mine.Charter.Host
	}
	if e.Member == nil {
		return false
	}
	host := v.Charter().Host
	claimsRoot := e.Member.Warrant != nil && e.Member.Home() == v.trust.Root
	hidesHost := claimsRoot && len(v.line) == 0 && host != 0 && e.Member.ID != host
	changesHome := mine.Member != nil && mine.Member.Warrant != nil && e.Member.Home() != mine.Member.Home()
	return hidesHost || changesHome
}

// follow takes in a claim or a recovery.
func (v *View) follow(s circle.Succession, from source) (forged bool) {
	w := s.Warrant
	m, known := v.Member(s.Home)
	me, _ := v.Member(v.Me)
	switch {
	case from.own:
	case !known || m.Succeeded(w) == m:
		return false
	case m.Warrant == nil:
		// A claim may not borrow another's home.
		if _, taken := v.memberOf(w.Home); taken || !s.Agreed() {
			return true
		}
	case s.Consent == identity.Signature{}:
		// A warrant that was copied from a record lacks the new gateway's consent. It
		// is accepted only for this gateway's own home, whose phrase alone can make one.
		if w.Home != me.Home() && w.Home != from.recovering {
			return false
		}
		if !w.Valid() {
			return true
		}
	case !s.Agreed():
		return true
	}
	if known && m.Warrant == nil && w.Gateway == m.Gateway {
		v.claims[s.Home] = s
	}
	v.warrants[s.Home] = s
	return false
}

// keepWarrant keeps a member's warrant apart from its record, which is about to be
// replaced or forgotten: not even the coordinator can give a member's blocks to
// another home, or to an old gateway.
func (v *View) keepWarrant(id circle.RecordID) {
	if m := v.records[id].Member; m != nil && m.Warrant != nil && v.warrants[m.ID].Warrant.IsZero() {
		v.warrants[m.ID] = circle.Succession{Home: m.ID, Warrant: *m.Warrant}
	}
}

// dropRedundant drops what the records have made needless.
func (v *View) dropRedundant() {
	for id, s := range v.warrants {
		if m := v.records[circle.RecordID(id)].Member; m != nil && m.Home() == s.Warrant.Home {
			delete(v.claims, id)
			if *m.Warrant == s.Warrant || circle.Outranks(*m.Warrant, s.Warrant) {
				delete(v.warrants, id)
			}
		}
	}
	v.dismissed = slices.DeleteFunc(v.dismissed, func(id model.HomeID) bool {
		m, known := v.Member(id)
		return known && m.Standing != model.Removed
	})
}

// successions returns what outranks a home's record, a claim before a recovery.
func (v *View) successions(id model.HomeID) []circle.Succession {
	both := slices.Compact([]circle.Succession{v.claims[id], v.warrants[id]})
	return slices.DeleteFunc(both, func(s circle.Succession) bool { return s.Warrant.IsZero() })
}

// learnAddrs takes in addresses. Those that speaker gives for itself, and all of
// a coordinator's, replace what is known; the rest are hearsay and only add to it.
func (v *View) learnAddrs(presence []circle.Presence, speaker model.HomeID, fromCoordinator bool) {
	for _, p := range presence {
		switch _, known := v.Member(p.Home); {
		case !known || len(p.Addrs) == 0:
		case fromCoordinator || p.Home == speaker:
			v.addrs[p.Home] = union(p.Addrs, nil)
		default:
			mine := v.addrs[p.Home]
			if all := union(mine, p.Addrs); len(all) < maxAddrs {
				v.addrs[p.Home] = all
			} else {
				v.addrs[p.Home] = union(mine[:min(len(mine), maxAddrs/2)], p.Addrs)
			}
		}
	}
}
