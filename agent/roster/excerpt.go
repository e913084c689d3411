package roster

import (
	"maps"
	"slices"

	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan/circle"
)

// ahead returns the records that a coordinator's whole view lacks, or has in an
// earlier term or a lower version.
func (v *View) ahead(whole []circle.Signed) (records []circle.Signed, unlisted []circle.RecordID) {
	theirs := map[circle.RecordID]circle.Record{}
	for _, signed := range whole {
		record, err := wire.Decode[circle.Record](signed.Body)
		ofUnknownKind := record == circle.Record{Version: record.Version, Term: record.Term}
		if err == nil && !ofUnknownKind {
			theirs[record.ID()] = record
		}
	}
	for _, id := range slices.Sorted(maps.Keys(v.records)) {
		mine := v.records[id]
		other, listed := theirs[id]
		if mine.Supersedes(other) || mine.Version > other.Version {
			records = append(records, mine.Signed)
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
			out.Records = append(out.Records, entry.Signed)
			named = append(named, g.Homes()...)
		}
	}
	slices.Sort(named)
	for _, id := range slices.Compact(named) {
		if m, ok := v.Member(id); ok && v.records[circle.RecordID(id)].Member != nil {
			out.Records = append(out.Records, v.records[circle.RecordID(id)].Signed)
			out.Presence = append(out.Presence, circle.Presence{Home: id, Addrs: v.addrs[id]})
			out.Successions = append(out.Successions, v.successions(m.ID)...)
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
		out.Successions = append(out.Successions, v.successions(id)...)
	}
	return out
}
