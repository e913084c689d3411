package roster

import (
	"cmp"
	"encoding/binary"
	"maps"
	"slices"

	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan/circle"
)

// record returns what the gateway acts on: its coordinator's record, with what other
// histories add to it. Such a record has no signature that fits.
func (v *View) record(id circle.RecordID) circle.Record {
	if r, added := v.overlay[id]; added {
		return r
	}
	return v.records[id].Record
}

// recordIDs returns the ids for which record has something, in order.
func (v *View) recordIDs() []circle.RecordID {
	ids := slices.AppendSeq(slices.Collect(maps.Keys(v.records)), maps.Keys(v.overlay))
	slices.Sort(ids)
	return slices.Compact(ids)
}

const maxUnmerged = 1024

// keepUnmerged keeps a record of another history, if it may lead to blocks that concern this home.
func (v *View) keepUnmerged(e circle.Entry) {
	concerns := e.Member != nil
	if e.Group != nil {
		concerns = !e.Group.Closed() && e.Group.Includes(v.Me)
	}
	kept := slices.ContainsFunc(v.unmerged, func(other circle.Entry) bool { return other.Signed.Signature == e.Signed.Signature })
	if concerns && !kept && !v.covers(e) && len(v.unmerged) < maxUnmerged {
		v.unmerged = append(v.unmerged, e)
	}
}

// keepAllUnmerged is keepUnmerged for records that this gateway has kept before.
func (v *View) keepAllUnmerged(records []circle.Signed) {
	for _, signed := range records {
		if entry, err := signed.Read(); err == nil {
			v.keepUnmerged(entry)
		}
	}
}

// What one other home can have a recovering gateway keep. All 64 together cannot fill maxUnmerged.
const (
	maxBroughtRecords = maxUnmerged / 64
	maxBroughtBytes   = 1 << 10
)

// keepOwnGroups keeps this home's groups from records whose signatures cannot be checked, the
// newest first, with the homes in them.
func (v *View) keepOwnGroups(records []circle.Signed) {
	var groups []circle.Entry
	members := map[model.HomeID]circle.Entry{}
	for _, signed := range records {
		switch entry, err := signed.Read(); {
		case err != nil || len(signed.Body) > maxBroughtBytes:
		case entry.Member != nil:
			members[entry.Member.ID] = entry
		case entry.Group != nil && entry.Group.ID.Owner() == v.Me:
			groups = append(groups, entry)
		}
	}
	slices.SortStableFunc(groups, func(a, b circle.Entry) int { return cmp.Compare(b.ID(), a.ID()) })
	most := len(v.unmerged) + maxBroughtRecords
	for _, group := range groups {
		wanted := []circle.Entry{group}
		for _, id := range group.Group.Homes() {
			wanted = append(wanted, members[id])
		}
		for _, entry := range wanted {
			if len(v.unmerged) < most {
				v.keepUnmerged(entry)
			}
		}
	}
}

// AwaitsMerge reports whether this gateway knows more of a group than its coordinator does. The
// group's owner may then not know of all its holders either.
func (v *View) AwaitsMerge(group block.GroupID) bool {
	return slices.ContainsFunc(v.unmerged, func(e circle.Entry) bool { return e.ID() == circle.RecordID(group) })
}

// History changes whenever this home's groups may have gained archives that were placed under
// another coordinator. It is 0 in a circle that has only ever had its founder.
func (v *View) History() uint64 {
	term := v.term()
	sum := binary.BigEndian.Uint64(term.Signature[:])
	for id, entry := range v.records {
		if _, overlaid := v.overlay[id]; !overlaid {
			sum += v.mergesOf(entry.Group)
		}
	}
	for _, record := range v.overlay {
		sum += v.mergesOf(record.Group)
	}
	return sum
}

func (v *View) unmergedRecords() (records []circle.Signed) {
	for _, e := range v.unmerged {
		records = append(records, e.Signed)
	}
	return records
}

func (v *View) mergesOf(g *circle.Group) uint64 {
	if g == nil || g.ID.Owner() != v.Me {
		return 0
	}
	return uint64(g.Merges)
}

// covers reports whether the coordinator's records have all that another history's would add.
func (v *View) covers(e circle.Entry) bool {
	mine := v.records[e.ID()]
	if e.Group != nil {
		return mine.Group != nil && mine.Group.Covers(*e.Group)
	}
	return mine.Member != nil
}

// rebuildOverlay follows each change of the records.
func (v *View) rebuildOverlay() {
	v.unmerged = slices.DeleteFunc(v.unmerged, v.covers)
	v.overlay = map[circle.RecordID]circle.Record{}
	for _, e := range v.unmerged {
		v.overlay[e.ID()] = asAddition(v.record(e.ID()), e.Record)
	}
	if v.founder == nil {
		return
	}
	// An owner that follows no successor sends its blocks where the founder's records say.
	for id, e := range v.founder.records {
		if e.Group == nil || e.Group.Closed() || !e.Group.Includes(v.Me) {
			continue
		}
		owner, known := v.Member(e.Group.ID.Owner())
		if known && owner.ID != v.Me && !owner.HasFollowed {
			v.overlay[id] = circle.Record{Group: new(v.servingBoth(v.record(id).Group, *e.Group))}
		}
	}
}

// asAddition is what a coordinator will make of a record that it merges.
func asAddition(known, other circle.Record) circle.Record {
	switch {
	case other.Member != nil:
		other.Member = new(*other.Member)
		other.Member.Standing = model.Removed
		other.Member.Salvaged = true
	case known.Group != nil:
		other.Group = new(known.Group.Merged(*other.Group))
		other.Group.Merges++
	default:
		other.Group = new(*other.Group)
		other.Group.Current = false
		other.Group.Merges = 1
	}
	return other
}

// servingBoth returns a group in which this home has the slot that either history gives it.
func (v *View) servingBoth(successors *circle.Group, founders circle.Group) circle.Group {
	if successors == nil {
		return founders
	}
	if slices.ContainsFunc(founders.Slots, func(s circle.Slot) bool { return s.Holder == v.Me }) {
		return founders.Merged(*successors)
	}
	return successors.Merged(founders)
}
