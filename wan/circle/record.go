// Package circle is what the members of a circle and its coordinators tell each
// other: the signed records, tickets, and the calls that carry them.
//
// Records are never deleted and only move to later terms and higher versions, so
// any two copies of a circle merge, and the members' copies can restore a lost coordinator.
package circle

import (
	"cmp"
	"slices"
	"time"

	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/settings"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan"
)

// Defaults of a charter.
const (
	DefaultHeartbeat = time.Minute
	DefaultGoneAfter = model.DefaultGoneAfter
)

// Charter says how a circle is run.
type Charter struct {
	// Coordinators are the standalone ones. Host is instead the member whose
	// gateway has the role.
	Coordinators []wan.Contact `cbor:"1,keyasint,omitempty"`
	Host         model.HomeID  `cbor:"2,keyasint,omitempty"`
	Heartbeat    time.Duration `cbor:"3,keyasint"`
	GoneAfter    time.Duration `cbor:"4,keyasint"`
	// Deed is nil until the circle has a root: in a hosted one, until a home has
	// claimed the host.
	Deed *Deed `cbor:"5,keyasint,omitempty"`
	// Depot is the policy of the depot behind the coordinators, if there is one.
	Depot Keeps `cbor:"6,keyasint,omitempty"`
}

// Member is one home.
type Member struct {
	ID      model.HomeID `cbor:"1,keyasint"`
	Gateway identity.Key `cbor:"2,keyasint"`
	// Warrant is nil until a home claims the gateway.
	Warrant  *identity.Warrant `cbor:"3,keyasint,omitempty"`
	Standing model.Standing    `cbor:"4,keyasint,omitempty"`
	Location model.Location    `cbor:"5,keyasint,omitempty"`
	// Name is what the home likes to be called; it may be empty.
	Name string `cbor:"6,keyasint,omitempty"`
	// Revoked shuts the gateway out. The home stays, and its phrase can recover
	// it to another.
	Revoked bool `cbor:"7,keyasint,omitempty"`
	// Salvaged marks a home that counts as removed only because a recovered host had
	// not heard of it. Nobody put it out, so its holders keep its blocks.
	Salvaged bool `cbor:"8,keyasint,omitempty"`
	// Branch is the home's own number if the coordinating home invited it, and otherwise its
	// inviter's branch. It is 0 in a fleet, and if 0.1.0 admitted the home.
	Branch model.HomeID `cbor:"9,keyasint,omitempty"`
	// HasFollowed is set once the home has sent a heartbeat to a successor.
	HasFollowed bool `cbor:"10,keyasint,omitempty"`
}

// BranchOrSelf takes a home whose inviter is not known for a branch of its own.
func (m Member) BranchOrSelf() model.HomeID { return cmp.Or(m.Branch, m.ID) }

// Home returns the key of the home that claimed the gateway, or the zero key.
func (m Member) Home() identity.Key {
	if m.Warrant == nil {
		return identity.Key{}
	}
	return m.Warrant.Home
}

// Generation returns that of the member's gateway, or 0.
func (m Member) Generation() uint32 {
	if m.Warrant == nil {
		return 0
	}
	return m.Warrant.Generation
}

// Group is an owner's code and the holders of its slots.
type Group struct {
	ID    block.GroupID `cbor:"1,keyasint"`
	K     int           `cbor:"2,keyasint,omitempty"`
	Slots []Slot        `cbor:"3,keyasint,omitempty"` // none once the group is closed
	// Current marks the one group that takes the owner's new archives, and
	// Moving those whose archives should move there.
	Current bool `cbor:"4,keyasint,omitempty"`
	Moving  bool `cbor:"5,keyasint,omitempty"`
	// AskedK of AskedN is the code that the owner asked for; 0 is auto.
	AskedK int            `cbor:"6,keyasint,omitempty"`
	AskedN int            `cbor:"7,keyasint,omitempty"`
	Barred []model.HomeID `cbor:"8,keyasint,omitempty"`
	// Was has a closed group's slots. Its owner may have placed an archive there
	// just as it closed, and it then opens again.
	Was []Slot `cbor:"9,keyasint,omitempty"`
	// Merges counts how often another history has added to it.
	Merges uint32 `cbor:"10,keyasint,omitempty"`
}

// Slot is one of a group's n places.
type Slot struct {
	Holder model.HomeID   `cbor:"1,keyasint,omitempty"` // 0 while the slot is lost
	Former []model.HomeID `cbor:"2,keyasint,omitempty"` // may still have blocks
	// Reassigned is set once the slot has changed hands.
	Reassigned bool `cbor:"3,keyasint,omitempty"`
}

// N returns the number of slots.
func (g Group) N() int { return len(g.Slots) }

// Closed reports whether the group has ended, with nothing left in it.
func (g Group) Closed() bool { return len(g.Slots) == 0 }

// Holder returns the home that fills a slot, or 0.
func (g Group) Holder(slot uint8) model.HomeID {
	if int(slot) >= len(g.Slots) {
		return 0
	}
	return g.Slots[slot].Holder
}

// Homes returns the owner, the holders and the former holders, each once.
func (g Group) Homes() []model.HomeID {
	homes := []model.HomeID{g.ID.Owner()}
	for _, s := range g.Slots {
		homes = append(append(homes, s.Holder), s.Former...)
	}
	slices.Sort(homes)
	return slices.DeleteFunc(slices.Compact(homes), func(id model.HomeID) bool { return id == 0 })
}

// Includes reports whether a home is among Homes.
func (g Group) Includes(home model.HomeID) bool {
	if home == g.ID.Owner() {
		return true
	}
	return home != 0 && slices.ContainsFunc(g.Slots, func(s Slot) bool {
		return s.Holder == home || slices.Contains(s.Former, home)
	})
}

// Record is exactly one of a charter, a policy, a member and a group, at a version.
type Record struct {
	Version uint64   `cbor:"1,keyasint"`
	Charter *Charter `cbor:"2,keyasint,omitempty"`
	Member  *Member  `cbor:"3,keyasint,omitempty"`
	Group   *Group   `cbor:"4,keyasint,omitempty"`
	Policy  *Policy  `cbor:"5,keyasint,omitempty"`
	// Term is the root's warrant for the key that signs, unless that is the first.
	Term identity.Warrant `cbor:"6,keyasint,omitzero"`
}

// RecordID is the same for all versions of a record. It is 0 for the charter,
// a member's id, or a group's, which is always larger than any member's.
type RecordID uint64

// PolicyID lies between the members' ids and the groups'.
const PolicyID RecordID = 1 << 32

// ID returns the record's id.
func (r Record) ID() RecordID {
	switch {
	case r.Member != nil:
		return RecordID(r.Member.ID)
	case r.Group != nil:
		return RecordID(r.Group.ID)
	case r.Policy != nil:
		return PolicyID
	}
	return 0
}

func (r Record) wellFormed() bool {
	switch {
	case r.Version == 0:
		return false
	case r.Policy != nil:
		return r.Charter == nil && r.Member == nil && r.Group == nil
	case r.Charter != nil:
		return r.Member == nil && r.Group == nil && CheckTiming(r.Charter.Heartbeat, r.Charter.GoneAfter) == nil
	case r.Member != nil:
		return r.Group == nil && r.Member.wellFormed()
	case r.Group != nil:
		return r.Group.wellFormed()
	}
	return false
}

func (m Member) wellFormed() bool {
	if m.ID == 0 {
		return false
	}
	if m.Warrant == nil {
		return true
	}
	return m.Warrant.Gateway == m.Gateway && m.Warrant.Valid()
}

func (g Group) wellFormed() bool {
	validCode := func(slots []Slot) bool { return len(slots) == 0 || model.Code{K: g.K, N: len(slots)}.Check() == nil }
	return g.ID.Owner() != 0 && g.ID.Serial() != 0 && validCode(g.Slots) && validCode(g.Was)
}

// Digest is a checksum of a set of records, whatever their order.
type Digest [16]byte

// DigestOf sums up some records.
func DigestOf(records []Signed) (d Digest) {
	for _, s := range records {
		d.Add(s)
	}
	return d
}

// Add puts a record into the set, or takes it out again.
func (d *Digest) Add(s Signed) {
	for i := range d {
		d[i] ^= s.Signature[i]
	}
}

// maxGoneAfter keeps sums of times from overflowing into the past.
const maxGoneAfter = 3650 * 24 * time.Hour

// CheckTiming says what is wrong with a charter's two times, if anything.
func CheckTiming(heartbeat, goneAfter time.Duration) error {
	if heartbeat < 10*time.Millisecond || heartbeat > time.Hour || goneAfter < heartbeat || goneAfter > maxGoneAfter {
		return settings.Usagef("the heartbeat must be from 10ms to 1h, and gone-after from one heartbeat to 3650d")
	}
	return nil
}
