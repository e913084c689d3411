package roster

import (
	"bytes"
	"maps"
	"slices"

	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan/circle"
)

// open checks records, and passes over those that do not verify. It spares the
// check, which is slow on a router, for those that the view has already.
func (v *View) open(records []circle.Signed) (entries []circle.Entry) {
	known := map[identity.Signature]circle.Entry{}
	for _, entry := range v.records {
		known[entry.Signed.Signature] = entry
	}
	for _, signed := range records {
		entry, ok := known[signed.Signature]
		if !ok || !bytes.Equal(entry.Signed.Body, signed.Body) {
			var err error
			if entry, err = signed.Open(v.Circle); err != nil {
				continue
			}
		}
		entries = append(entries, entry)
	}
	return entries
}

// absorb takes in what is newer in another's view. At equal versions only a
// coordinator's copy wins, so that no member can turn a record back.
func (v *View) absorb(other circle.View, from source) {
	for _, entry := range v.open(other.Records) {
		if mine := v.records[entry.ID()].Version; entry.Version > mine || from.trusted && entry.Version == mine {
			v.take(entry)
		}
	}
	for _, s := range other.Successions {
		m, known := v.Member(s.Home)
		w := s.Warrant
		// Anyone can write a warrant for a gateway that has none, so a claim
		// counts only from that gateway itself, and may not borrow another's home.
		_, taken := v.memberOf(w.Home)
		claims := m.Warrant == nil && !taken && from.vouches(m, w)
		if outranks := m.Warrant != nil && m.Succeeded(w).Generation() > m.Generation(); (known && (claims || outranks) || from.own) && w.Valid() {
			v.warrants[s.Home] = w
		}
	}
	for id, w := range v.warrants {
		if m := v.records[circle.RecordID(id)].Member; m != nil && m.Home() == w.Home && m.Generation() >= w.Generation {
			delete(v.warrants, id)
		}
	}
}

// take stores a record, but keeps what a home's own key has said: not even the
// coordinator can give a member's blocks to another home, or to an old gateway.
func (v *View) take(entry circle.Entry) {
	v.remember(entry.ID())
	v.records[entry.ID()] = entry
}

// remember keeps a member's warrant apart from its record, which is about to be
// replaced or forgotten. absorb drops it again if the next record is as good.
func (v *View) remember(id circle.RecordID) {
	if m := v.records[id].Member; m != nil && m.Warrant != nil && v.warrants[m.ID].IsZero() {
		v.warrants[m.ID] = *m.Warrant
	}
}

// source is where a view comes from.
type source struct {
	// trusted is set for a coordinator, and for the gateway's own file.
	trusted bool
	// own is set for the file alone.
	own bool
	// gateway is that of the member that speaks.
	gateway identity.Key
	// home is the one that this gateway is recovering.
	home identity.Key
}

func (s source) vouches(m circle.Member, w identity.Warrant) bool {
	return s.trusted || w.Home == s.home || s.gateway == m.Gateway && w.Gateway == m.Gateway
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

// ahead returns the records that a coordinator's whole view lacks, or has in an
// older version.
func (v *View) ahead(whole []circle.Signed) (records []circle.Signed, unlisted []circle.RecordID) {
	versions := map[circle.RecordID]uint64{}
	for _, entry := range v.open(whole) {
		versions[entry.ID()] = entry.Version
	}
	for _, id := range slices.Sorted(maps.Keys(v.records)) {
		version, listed := versions[id]
		if v.records[id].Version > version {
			records = append(records, v.records[id].Signed)
		}
		if !listed {
			unlisted = append(unlisted, id)
		}
	}
	return records, unlisted
}

// excerpt returns the part of the view that concerns some homes: the groups
// that include them all, and whoever else is in those.
func (v *View) excerpt(homes ...model.HomeID) circle.View {
	named := append([]model.HomeID{v.Charter().Host}, homes...)
	out := circle.View{You: homes[0], Records: []circle.Signed{v.records[0].Signed}}
	for _, entry := range v.records {
		g := entry.Group
		if g != nil && !slices.ContainsFunc(homes, func(id model.HomeID) bool { return !g.Includes(id) }) {
			out.Records, named = append(out.Records, entry.Signed), append(named, g.Homes()...)
		}
	}
	slices.Sort(named)
	for _, id := range slices.Compact(named) {
		if m, ok := v.Member(id); ok {
			out.Records = append(out.Records, v.records[circle.RecordID(id)].Signed)
			out.Presence = append(out.Presence, circle.Presence{Home: id, Addrs: v.addrs[id]})
			if w, ok := v.warrants[m.ID]; ok {
				out.Successions = append(out.Successions, circle.Succession{Home: m.ID, Warrant: w})
			}
		}
	}
	return out
}

// whole returns all of the view, in a steady order.
func (v *View) whole() circle.View {
	out := circle.View{You: v.Me, Records: v.Records()}
	for _, m := range v.Members() {
		out.Presence = append(out.Presence, circle.Presence{Home: m.ID, Addrs: v.addrs[m.ID]})
	}
	for _, id := range slices.Sorted(maps.Keys(v.warrants)) {
		out.Successions = append(out.Successions, circle.Succession{Home: id, Warrant: v.warrants[id]})
	}
	return out
}
