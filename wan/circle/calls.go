package circle

import (
	"time"

	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/settings"
	"github.com/porch-backup/porch/internal/units"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan"
)

// Prefix begins the path of every call that a coordinator answers.
const Prefix = "/circle/v1/"

// The calls that a coordinator answers.
const (
	CallJoin      wire.Call[Join, View]           = Prefix + "join"
	CallHeartbeat wire.Call[Heartbeat, Pulse]     = Prefix + "heartbeat"
	CallInvite    wire.Call[Invite, string]       = Prefix + "invite"
	CallRestore   wire.Call[Restore, wire.None]   = Prefix + "restore"
	CallRemove    wire.Call[model.HomeID, Signed] = Prefix + "remove" // answers the home's new record
)

// CallFind asks a coordinator, or any member, for what it knows of the home
// that issued a warrant to the caller. It is how recovery begins.
const CallFind wire.Call[identity.Warrant, View] = "/find/v1"

// View is the part of a circle that concerns one home.
type View struct {
	You      model.HomeID `cbor:"1,keyasint"`
	Records  []Signed     `cbor:"2,keyasint"`
	Presence []Presence   `cbor:"3,keyasint"`
	// Successions outrank the members' records.
	Successions []Succession `cbor:"4,keyasint,omitempty"`
	// Following is set among friends, in greetings and in answers to a join or a find.
	Following *Following `cbor:"5,keyasint,omitempty"`
}

// Restore gives a coordinator what a member has and it lacks.
type Restore struct {
	Records     []Signed     `cbor:"1,keyasint,omitempty"`
	Successions []Succession `cbor:"2,keyasint,omitempty"`
	// Secret is a ticket that the caller is about to spend. It lets a home that a
	// recovered host has never heard of bring its own record, and then the others.
	Secret Secret `cbor:"3,keyasint,omitzero"`
}

// RestorePage bounds each list of a Restore, so that it fits into what a
// coordinator takes from a caller that it does not know.
const RestorePage = 32

// Presence is what is known of a home just now. It is not signed: an address is
// only a hint, since connections check the key.
type Presence struct {
	Home   model.HomeID `cbor:"1,keyasint"`
	Addrs  []string     `cbor:"2,keyasint,omitempty"`
	Online bool         `cbor:"3,keyasint,omitempty"`
}

// Join spends a ticket.
type Join struct {
	Secret Secret `cbor:"1,keyasint"`
	// Report is the first heartbeat's, so that the home counts from the start.
	Report Report `cbor:"2,keyasint"`
}

// Invite asks for a ticket.
type Invite struct {
	Uses    int           `cbor:"1,keyasint"`
	Expires time.Duration `cbor:"2,keyasint"`
	// Note reminds the operator what the ticket was for.
	Note string `cbor:"3,keyasint,omitempty"`
}

// DefaultInvite asks for a ticket that admits one home within a week.
func DefaultInvite() Invite { return Invite{Uses: 1, Expires: 7 * units.Day} }

// Options lists the flags that fill i.
func (i *Invite) Options() []settings.Option {
	return []settings.Option{
		settings.Int("uses", "how many homes the ticket admits", &i.Uses, 1, 1<<30),
		settings.Var("expires", "for how long it admits them", (*units.Duration)(&i.Expires)),
	}
}

// Report is what a gateway says of itself.
type Report struct {
	Addrs    []string          `cbor:"1,keyasint,omitempty"`
	Warrant  *identity.Warrant `cbor:"2,keyasint,omitempty"`
	Name     string            `cbor:"3,keyasint,omitempty"`
	Location model.Location    `cbor:"4,keyasint,omitempty"`
	Tier     model.Tier        `cbor:"5,keyasint,omitempty"`
	// K of N is the code that it asks for; 0 is auto.
	K       int    `cbor:"6,keyasint,omitempty"`
	N       int    `cbor:"7,keyasint,omitempty"`
	Leaving bool   `cbor:"8,keyasint,omitempty"`
	Version string `cbor:"9,keyasint,omitempty"`
	// Stock is nil while the gateway's disk is away.
	Stock *Stock `cbor:"10,keyasint,omitempty"`
	// NAT is what stands between the gateway and the Internet.
	NAT wan.NAT `cbor:"11,keyasint,omitempty"`
	// Policy is the version of the policy that it has applied.
	Policy uint64 `cbor:"12,keyasint,omitempty"`
	Read   Reads  `cbor:"13,keyasint,omitzero"`
	// CanFollow is set by every gateway that can follow a successor.
	CanFollow bool `cbor:"14,keyasint,omitempty"`
	// Sees lists the homes that answer this one, but do not follow its coordinator.
	Sees []model.HomeID `cbor:"15,keyasint,omitempty"`
}

// Reads counts the bytes of the blocks that a gateway has fetched since it
// started, by who served them.
type Reads struct {
	Homes int64 `cbor:"1,keyasint,omitempty"`
	Depot int64 `cbor:"2,keyasint,omitempty"`
}

// Stock is what a gateway has on its disk and its devices.
type Stock struct {
	// Free is what is left of its offer.
	Free int64 `cbor:"1,keyasint,omitempty"`
	// Asleep is the percentage of its held bytes that is on sleeping devices.
	Asleep  uint8         `cbor:"2,keyasint,omitempty"`
	Shelves []ShelfReport `cbor:"3,keyasint,omitempty"`
	// Uses lists the home's own groups that have, or may have, archives.
	Uses []block.GroupID `cbor:"4,keyasint,omitempty"`
	// Barred lists holders that keep failing the home's audits.
	Barred []model.HomeID `cbor:"5,keyasint,omitempty"`
}

// ShelfReport sums up what a gateway has for one slot.
type ShelfReport struct {
	Shelf  block.Shelf `cbor:"1,keyasint"`
	Blocks int         `cbor:"2,keyasint,omitempty"` // the trash left out
	Bytes  int64       `cbor:"3,keyasint,omitempty"` // the trash included
	// Full is set while the slot's owner has used up its share.
	Full bool `cbor:"4,keyasint,omitempty"`
	// Missing counts the blocks that wait for repair.
	Missing int `cbor:"5,keyasint,omitempty"`
}

// Heartbeat tells the coordinator that a gateway is there.
type Heartbeat struct {
	Report Report `cbor:"1,keyasint"`
	// Records sums up the gateway's records, and Tag is the last Pulse's.
	Records Digest `cbor:"2,keyasint"`
	Tag     uint64 `cbor:"3,keyasint,omitempty"`
	// Wait lets the answer wait up to one heartbeat for news, so that news
	// travels at once although only gateways make calls.
	Wait bool `cbor:"4,keyasint,omitempty"`
	// Goodbye says that the gateway is shutting down.
	Goodbye bool `cbor:"5,keyasint,omitempty"`
	// Signposts sums up those that the gateway has.
	Signposts Digest `cbor:"6,keyasint,omitzero"`
	// Instance is a random number that the gateway picks at each start, or 0.
	Instance uint64 `cbor:"7,keyasint,omitempty"`
}

// Pulse answers a heartbeat.
type Pulse struct {
	// View has records only if the gateway's differ, and presence only if the
	// tag has changed.
	View View `cbor:"1,keyasint"`
	// Tag changes with the presence and the outlook.
	Tag     uint64  `cbor:"2,keyasint"`
	Outlook Outlook `cbor:"3,keyasint"`
	// Homes and Online count the other homes of the whole circle.
	Homes  int `cbor:"4,keyasint,omitempty"`
	Online int `cbor:"5,keyasint,omitempty"`
	// Master is the coordinator to which the gateway should go, if not this one.
	Master *identity.Key `cbor:"6,keyasint,omitempty"`
	// Signposts is set if the gateway's differ.
	Signposts *Signposts `cbor:"7,keyasint,omitempty"`
	// Duplicate is set while several instances send heartbeats with the gateway's key.
	Duplicate bool `cbor:"8,keyasint,omitempty"`
}

// Outlook is the coordinator's verdict on a home's protection.
type Outlook struct {
	// Availability is the percentage of time in which k blocks can be read.
	Availability uint8 `cbor:"1,keyasint,omitempty"`
	MeetsTarget  bool  `cbor:"2,keyasint,omitempty"`
	// Problem says why the home has no group, or not the one it should.
	Problem string `cbor:"3,keyasint,omitempty"`
}

// Refusals that members and coordinators share.
var (
	ErrStranger = wire.Stranger.Errorf("this gateway is not a member of the circle")
	ErrReplaced = wire.Replaced.Errorf("this gateway was replaced: its home was recovered to a newer one, and the circle no longer accepts it")
	ErrRemoved  = wire.Replaced.Errorf("this home was removed from the circle")
	ErrRevoked  = wire.Replaced.Errorf("the circle's operator has revoked this gateway; the home's phrase can recover its backups to another")
	ErrNoHome   = wire.NotFound.Errorf("no home in this circle has that recovery phrase; check the phrase, and that the ticket is from your circle")
)
