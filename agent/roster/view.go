package roster

import (
	"maps"
	"slices"
	"time"

	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan"
	"github.com/porch-backup/porch/wan/circle"
)

// View is what the gateway knows of its circle at one moment. It never changes.
type View struct {
	// Circle is zero while the gateway is in none.
	Circle identity.Key
	Me     model.HomeID
	// Leaving is set once the home has asked to leave.
	Leaving bool

	gateway   identity.Key
	trust     circle.Trust
	records   map[circle.RecordID]circle.Entry
	claims    map[model.HomeID]circle.Succession // only of gateways that the records have unclaimed
	warrants  map[model.HomeID]circle.Succession // only those that outrank the records
	dismissed []model.HomeID                     // see Roster.Asked
	addrs     map[model.HomeID][]string
	hints     []wan.Contact // the coordinators, as the ticket gave them
	signposts circle.Signposts

	// These are for a circle whose coordinator's role can move. See term.go and watch.go.
	line      circle.Mandates
	founder   *View // nil while line is empty
	unmerged  []circle.Entry
	overlay   map[circle.RecordID]circle.Record
	newcomers map[model.HomeID]time.Duration // for how long each has yet to be a member
	grace     time.Duration                  // see newcomersGrace
	insists   bool                           // see election.Position
	silence   time.Duration                  // the coordinator's, as last saved
}

func (v *View) clone() *View {
	c := *v
	c.records = copyOf(v.records)
	c.claims = copyOf(v.claims)
	c.warrants = copyOf(v.warrants)
	c.addrs = copyOf(v.addrs)
	c.dismissed = slices.Clone(v.dismissed)
	c.unmerged = slices.Clone(v.unmerged)
	c.newcomers = copyOf(v.newcomers)
	if v.founder != nil {
		c.founder = v.founder.clone()
	}
	return &c
}

// copyOf is never nil.
func copyOf[K comparable, V any](m map[K]V) map[K]V { return maps.Collect(maps.All(m)) }

// Root returns the key that appoints the circle's signing keys, or the zero key.
func (v *View) Root() identity.Key { return v.trust.Root }

// Charter returns the circle's charter, or the defaults.
func (v *View) Charter() circle.Charter {
	if charter := v.records[0].Charter; charter != nil {
		return *charter
	}
	return circle.Charter{Heartbeat: circle.DefaultHeartbeat, GoneAfter: circle.DefaultGoneAfter}
}

// Policy returns the operator's policy and its version, which is 0 for none.
func (v *View) Policy() (circle.Policy, uint64) {
	if entry := v.records[circle.PolicyID]; entry.Policy != nil {
		return *entry.Policy, entry.Version
	}
	return circle.Policy{}, 0
}

// Heartbeat is the time between two heartbeats. Most time-outs are multiples of it.
func (v *View) Heartbeat() time.Duration { return v.Charter().Heartbeat }

// Member returns a home, with the newest gateway that it is known to have.
func (v *View) Member(id model.HomeID) (circle.Member, bool) {
	record := v.record(circle.RecordID(id)).Member
	if record == nil {
		return circle.Member{}, false
	}
	m := *record
	if s, ok := v.warrants[id]; ok {
		w := s.Warrant
		m.Revoked = m.Revoked && w.Gateway == m.Gateway // a revocation does not pass to a new gateway
		m.Gateway = w.Gateway
		m.Warrant = &w
	}
	return m, true
}

// Members returns the homes in the view, the removed ones too, in order.
func (v *View) Members() (members []circle.Member) {
	for _, id := range v.recordIDs() {
		if record := v.record(id).Member; record != nil {
			m, _ := v.Member(record.ID)
			members = append(members, m)
		}
	}
	return members
}

// Others returns the homes that are in the circle, without this one.
func (v *View) Others() []circle.Member {
	return slices.DeleteFunc(v.Members(), func(m circle.Member) bool { return m.ID == v.Me || m.Standing == model.Removed })
}

// find returns the member that fits. Of several it takes one of the present term, since
// a thief may have signed the others, and then one that is not removed.
func (v *View) find(fits func(circle.Member) bool) (found circle.Member, ok bool) {
	ended := func(m circle.Member) bool { return v.trust.Ended(v.record(circle.RecordID(m.ID))) }
	better := func(m circle.Member) bool {
		if ended(m) != ended(found) {
			return ended(found)
		}
		return found.Standing == model.Removed || m.Generation() > found.Generation()
	}
	consider := func(record *circle.Member) {
		if record == nil {
			return
		}
		if m, _ := v.Member(record.ID); fits(m) && (!ok || better(m)) {
			found, ok = m, true
		}
	}
	for _, entry := range v.records {
		consider(entry.Member)
	}
	if !ok {
		for _, record := range v.overlay {
			consider(record.Member)
		}
	}
	return found, ok
}

func (v *View) memberAt(gateway identity.Key) (circle.Member, bool) {
	return v.find(func(m circle.Member) bool { return m.Gateway == gateway && !m.Revoked })
}

func (v *View) memberOf(home identity.Key) (circle.Member, bool) {
	return v.find(func(m circle.Member) bool { return m.Warrant != nil && m.Home() == home })
}

// Group returns a group that is open.
func (v *View) Group(id block.GroupID) (circle.Group, bool) {
	g := v.record(circle.RecordID(id)).Group
	if g == nil || g.Closed() {
		return circle.Group{}, false
	}
	return *g, true
}

// Groups returns the open groups that this home owns, or holds or held a slot
// of, oldest first for each owner.
func (v *View) Groups() (groups []circle.Group) {
	for _, id := range v.recordIDs() {
		if g := v.record(id).Group; g != nil && !g.Closed() && g.Includes(v.Me) {
			groups = append(groups, *g)
		}
	}
	return groups
}

// Own returns this home's open groups, oldest first.
func (v *View) Own() []circle.Group {
	return slices.DeleteFunc(v.Groups(), func(g circle.Group) bool { return g.ID.Owner() != v.Me })
}

// Current returns the group that takes this home's new archives.
func (v *View) Current() (current circle.Group, ok bool) {
	for _, entry := range v.records {
		if g := entry.Group; g != nil && g.Current && g.ID.Owner() == v.Me && g.ID > current.ID {
			current, ok = *v.record(entry.ID()).Group, true
		}
	}
	return current, ok
}

// Holds reports whether this home fills a slot now.
func (v *View) Holds(shelf block.Shelf) bool {
	g, ok := v.Group(shelf.Group)
	return ok && g.Holder(shelf.Slot) == v.Me
}

// Shelves returns the slots that this home fills.
func (v *View) Shelves() (shelves []block.Shelf) {
	for _, g := range v.Groups() {
		for slot, s := range g.Slots {
			if s.Holder == v.Me {
				shelves = append(shelves, block.Shelf{Group: g.ID, Slot: uint8(slot)})
			}
		}
	}
	return shelves
}

// Replaced reports whether the home has given a newer gateway its warrant.
func (v *View) Replaced() bool {
	m, ok := v.Member(v.Me)
	return ok && m.Gateway != v.gateway
}

// Records returns the signed records, in order.
func (v *View) Records() (records []circle.Signed) {
	for _, id := range slices.Sorted(maps.Keys(v.records)) {
		records = append(records, v.records[id].Signed)
	}
	return records
}

// Addrs returns where a home was last known to be.
func (v *View) Addrs(id model.HomeID) []string { return slices.Clone(v.contact(id).Addrs) }

func (v *View) contact(id model.HomeID) wan.Contact {
	m, _ := v.Member(id)
	return v.hinted(wan.Contact{Key: m.Gateway, Addrs: v.addrs[id]})
}

// hinted adds the addresses under which a coordinator was first reached.
func (v *View) hinted(c wan.Contact) wan.Contact {
	for _, hint := range v.hints {
		if hint.Key == c.Key {
			c.Addrs = union(c.Addrs, hint.Addrs)
		}
	}
	return c
}

const maxAddrs = 8

func union(first, second []string) (all []string) {
	for _, addr := range slices.Concat(first, second) {
		if len(all) < maxAddrs && len(addr) <= 255 && !slices.Contains(all, addr) {
			all = append(all, addr)
		}
	}
	return all
}

// coordinators returns the master of this home's groups first.
func (v *View) coordinators() (contacts []wan.Contact) {
	charter := v.Charter()
	if charter.Host != 0 {
		return []wan.Contact{v.contact(charter.Host)}
	}
	for _, c := range circle.Rank(v.Me, charter.Coordinators) {
		contacts = append(contacts, v.hinted(c))
	}
	return contacts
}
