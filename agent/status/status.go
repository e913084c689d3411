// Package status is a gateway's state as `porchd status` reports it. The JSON
// names are an interface: add to them, and never change one.
package status

import (
	"time"

	"github.com/porch-backup/porch/agent/internal/protection"
	"github.com/porch-backup/porch/agent/uplink"
	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/disk"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/model"
)

// Status is everything.
type Status struct {
	// Summary is the one sentence. It is always true, and names nobody.
	Summary string `json:"summary"`
	Level   Level  `json:"level"`
	// Cause is the kind of the concern that Summary is about, if it is about one.
	Cause    Kind      `json:"cause,omitempty"`
	Concerns []Concern `json:"concerns"`
	// Time is the gateway's clock, in Unix seconds.
	Time int64 `json:"time_unix"`
	// Problems are the concerns as error messages. Both are in order of weight.
	Problems   []string      `json:"problems"`
	Version    string        `json:"version"`
	Gateway    Gateway       `json:"gateway"`
	Protection Protection    `json:"protection"`
	Vaults     []Vault       `json:"vaults"`
	Circle     Circle        `json:"circle"`
	Buffer     Buffer        `json:"buffer"`
	Held       Held          `json:"held"`
	WAN        uplink.Status `json:"wan"`
	Fleet      Fleet         `json:"fleet"`
}

// Gateway is who and where the gateway is.
type Gateway struct {
	Key  identity.Key `json:"key"`
	Name string       `json:"name"`
	// Home is the key of the home that has claimed it, if one has.
	Home       *identity.Key `json:"home"`
	Generation uint32        `json:"generation"`
	LAN        string        `json:"lan_address"`
	// Page is the URL of the status page, or empty.
	Page            string `json:"page_url"`
	PageHasPassword bool   `json:"page_has_password"`
}

// Protection is how safe the home's own archives are.
type Protection struct {
	// HomesCanBeLost holds for the worst live archive, and counts only holders
	// that are not judged lost. It is 0 while any archive is not offsite.
	HomesCanBeLost int `json:"homes_can_be_lost"`
	// ConfirmedSpare is the same, counting only holders that have lately confirmed their
	// blocks. UnconfirmedHomes counts the others.
	ConfirmedSpare   int `json:"confirmed_homes_can_be_lost"`
	UnconfirmedHomes int `json:"unconfirmed_homes"`
	// Asking is set while those holders' first answers are still under way.
	Asking bool `json:"asking"`
	Confirmation
	// Stage is that of the worst live archive.
	Stage     archive.Stage `json:"stage"`
	Stages    archive.Bytes `json:"stages"`
	SecondsTo SecondsTo     `json:"seconds_to"`
	// K of N is the code for new archives, or 0 of 0.
	K int `json:"k"`
	N int `json:"n"`
	// NewBackupsBlocked is set while fewer than k of the homes chosen for new archives answer.
	NewBackupsBlocked bool `json:"new_backups_blocked"`
	// Availability is the chance that k blocks can be read at a given moment.
	Availability float64 `json:"availability"`
	MeetsTarget  bool    `json:"meets_target"`
	// LostHolders counts the lost holders that no home has replaced.
	LostHolders int `json:"lost_holders"`
	// WeakenedBytes is what is offsite but lacks blocks that the gateway no longer has.
	WeakenedBytes int64 `json:"weakened_bytes"`
	// Partial is set while the catalogue may lack archives.
	Partial bool `json:"listing_incomplete"`
}

// Vault is one device or restic repository.
type Vault struct {
	Name   archive.Vault `json:"name"`
	Paired bool          `json:"paired"`
	// LastSnapshot is by the gateway's clock, in Unix seconds, or 0.
	LastSnapshot int64         `json:"last_snapshot_unix"`
	Archives     int           `json:"archives"`
	Stage        archive.Stage `json:"stage"`
	Stages       archive.Bytes `json:"stages"`
	TrashBytes   int64         `json:"trash_bytes"`
	Confirmation
	// LastRestore is when its device last proved a restore from the other homes, by that
	// device's clock, in Unix seconds, or 0.
	LastRestore int64 `json:"last_restore_unix"`
	// Quiet is set when a paired vault has had no snapshot for quiet_after.
	Quiet bool `json:"quiet"`
	// WantedBytes is what a restore still waits for.
	WantedBytes int64 `json:"wanted_bytes"`
	// These three are about the device as a holder.
	OfferBytes int64 `json:"offer_bytes"`
	HeldBytes  int64 `json:"held_bytes"`
	Awake      bool  `json:"awake"`
}

// Last returns when the newest snapshot arrived.
func (v Vault) Last() time.Time { return time.Unix(v.LastSnapshot, 0) }

// Circle is the other homes.
type Circle struct {
	// Key is nil while the gateway is in no circle.
	Key *identity.Key `json:"key"`
	Me  model.HomeID  `json:"me"`
	// Address is a ticket that admits nobody, but serves for recovery.
	Address     string `json:"ticket"`
	Hosting     bool   `json:"hosting"`
	Coordinated bool   `json:"coordinated"`
	Leaving     bool   `json:"leaving"`
	// Refused is set once the circle no longer accepts this gateway.
	Refused     bool   `json:"refused"`
	Homes       int    `json:"homes"`
	HomesOnline int    `json:"homes_online"`
	Members     []Home `json:"members"`
	// Host is the home whose gateway coordinates, or 0 in a fleet.
	Host model.HomeID `json:"host,omitempty"`
}

// Home is another home.
type Home struct {
	ID       model.HomeID   `json:"id"`
	Name     string         `json:"name"`
	Gateway  identity.Key   `json:"gateway"`
	Location model.Location `json:"location"`
	Online   bool           `json:"online"`
	// Holder is set if it has a slot in a group of this home's.
	Holder bool `json:"holder"`
	// StandsIn is set while it has blocks that their slot's holder lacks, as a spare or a former holder.
	StandsIn bool `json:"stands_in,omitempty"`
	// Blocks is what a holder has itself lately said of this home's blocks.
	Blocks protection.State `json:"blocks,omitempty"`
	// TheyHoldBytes is what it holds for this home, and WeHoldBytes the reverse.
	TheyHoldBytes int64 `json:"they_hold_bytes"`
	WeHoldBytes   int64 `json:"we_hold_bytes"`
	// Allegiance is empty unless it is known not to follow this home's coordinator.
	Allegiance Allegiance `json:"allegiance,omitempty"`
}

// Allegiance says why a home does not follow this one's coordinator. Such a home goes on
// holding and backing up, but is given no new slots.
type Allegiance string

// The allegiances.
const (
	CannotFollow   Allegiance = "cannot_follow" // it runs 0.1.0, and the coordinator is a successor
	FollowsAnother Allegiance = "follows_another"
)

// Buffer is the gateway's own room.
type Buffer struct {
	buffer.Usage
	// Ready is unset while the disk is being read, or is away.
	Ready bool `json:"ready"`
	// Disk is "ready", or what is wrong with it.
	Disk disk.State `json:"disk"`
	// Needed is the least size that the arrivals and the devices' absences call for.
	Needed int64 `json:"needed_bytes"`
}

// Held is what the home holds for others.
type Held struct {
	OfferBytes int64 `json:"offer_bytes"`
	FreeBytes  int64 `json:"free_bytes"`
	Blocks     int   `json:"blocks"`
	// OnGatewayBytes leaves out the gateway's cache of what a device has.
	OnGatewayBytes int64 `json:"on_gateway_bytes"`
	OnDevicesBytes int64 `json:"on_devices_bytes"`
	TrashBytes     int64 `json:"trash_bytes"`
	MissingBlocks  int   `json:"missing_blocks"`
	// RepairedBlocks counts since the disk was last opened.
	RepairedBlocks int64 `json:"repaired_blocks"`
	RescuedBlocks  int   `json:"rescued_blocks"`
	AskedBlocks    int   `json:"asked_blocks"`
}
