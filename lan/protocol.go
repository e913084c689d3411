// Package lan is how devices and their gateway talk: finding it by mDNS,
// pairing, and both ends of the device protocol, which is HTTP over TLS with a
// key on each side.
//
// A device starts with a Pairing, saves the Link that it yields, and from then
// on uses a Client.
//
// On the gateway, Serve accepts connections within the limits of package
// connlimit, and gives each a goroutine. Service.Handler checks the device's key
// and passes its request to Household, Vaults or Offloader. Announcement.Run
// answers mDNS questions, with a goroutine for each socket. On a device, a call
// runs on its caller's goroutine: Client retries it, and dialer finds the gateway
// at its last address or by mDNS.
//
// Lock order: batchConn.mu, then readAhead.mu. The other mutexes of this package
// are never held together.
package lan

import (
	"encoding/hex"

	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/wire"
)

// DefaultPort is the TCP port of the LAN service.
const DefaultPort = "7450"

const prefix = "/porch/v1"

// The calls of the device protocol. Archives and blocks travel as plain bodies
// under archivePath and blockPath.
const (
	callHello   wire.Call[helloRequest, helloAnswer]               = prefix + "/hello"
	callLocate  wire.Call[pairingRequest[Locate], Located]         = prefix + "/locate"
	callEnrol   wire.Call[pairingRequest[Enrol], Enrolled]         = prefix + "/enrol"
	callStatus  wire.Call[vaultRequest[wire.None], Status]         = prefix + "/status"
	callList    wire.Call[vaultRequest[archive.Name], Listing]     = prefix + "/list"
	callDelete  wire.Call[vaultRequest[[]archive.Name], wire.None] = prefix + "/delete"
	callWant    wire.Call[vaultRequest[[]archive.Name], wire.None] = prefix + "/want"
	callDone    wire.Call[vaultRequest[[]archive.Name], wire.None] = prefix + "/done"
	callRecheck wire.Call[vaultRequest[[]archive.Name], wire.None] = prefix + "/recheck"
	callPoll    wire.Call[HoldPoll, HoldWork]                      = prefix + "/hold/poll"
	callReport  wire.Call[HoldReport, wire.None]                   = prefix + "/hold/report"
	callCompare wire.Call[Inventory, Difference]                   = prefix + "/hold/inventory"
)

// Vault names may hold slashes and dots, so a path carries them in hexadecimal.
func archivePath(vault archive.Vault, name archive.Name) string {
	return prefix + "/vaults/" + hex.EncodeToString([]byte(vault)) + "/" + name.String()
}

func blockPath(id block.ID) string { return prefix + "/hold/blocks/" + id.String() }

// vaultRequest is a request about one vault, which must be the calling device's.
type vaultRequest[T any] struct {
	Vault   archive.Vault `cbor:"1,keyasint"`
	Request T             `cbor:"2,keyasint"`
}

// pairingRequest is a request from a device that has only a pairing code to show.
type pairingRequest[T any] struct {
	Proof   proof `cbor:"1,keyasint"`
	Request T     `cbor:"2,keyasint"`
}

type helloRequest = pairingRequest[wire.None]

type helloAnswer struct {
	Proof proof `cbor:"1,keyasint"`
	Hello Hello `cbor:"2,keyasint"`
}

// Hello is what a gateway tells a device that has a pairing code.
type Hello struct {
	// Home is nil while no home has claimed the gateway.
	Home *identity.Home `cbor:"1,keyasint"`
	// Vaults are the names already taken.
	Vaults []archive.Vault `cbor:"2,keyasint"`
	// Circle is a ticket that leads to the gateway's circle. It is empty outside one, and from version 0.1.0.
	Circle string `cbor:"3,keyasint,omitempty"`
}

// Claim makes a gateway the gateway of a home.
type Claim struct {
	Home    identity.Home    `cbor:"1,keyasint"`
	Warrant identity.Warrant `cbor:"2,keyasint"`
	SealKey identity.SealKey `cbor:"3,keyasint"`
}

// Locate asks a new gateway to look for a home in a circle.
type Locate struct {
	Ticket string `cbor:"1,keyasint"`
	// Probe is a warrant of generation 1 for the new gateway. It shows the
	// circle that the phrase is at hand, and outranks no gateway.
	Probe identity.Warrant `cbor:"2,keyasint"`
}

// Located answers Locate.
type Located struct {
	// Generation is the one that the new gateway's warrant must have.
	Generation uint32 `cbor:"1,keyasint"`
}

// Enrol pairs the device, which uses up the code.
type Enrol struct {
	// Name is the device's name. With Takeover it may be empty, if the home
	// has only one device or one called Fallback.
	Name     string `cbor:"1,keyasint"`
	Fallback string `cbor:"2,keyasint"`
	// Claim is given for a gateway that no home has claimed.
	Claim *Claim `cbor:"3,keyasint"`
	// Ticket is given with Claim when the home exists in that circle already.
	Ticket string `cbor:"4,keyasint"`
	// Takeover is the home's signed permission for the device to use an existing vault.
	Takeover *identity.Signature `cbor:"5,keyasint"`
}

const forTakeover identity.Purpose = "takeover 1"

func takeoverMessage(gateway, device identity.Key, name string) []byte {
	return append(append(gateway[:], device[:]...), name...)
}

// TakesOver reports whether the request shows the phrase of home.
func (e Enrol) TakesOver(home, gateway, device identity.Key) bool {
	return e.Takeover != nil && home.Verify(forTakeover, takeoverMessage(gateway, device, e.Name), *e.Takeover)
}

// Enrolled answers Enrol.
type Enrolled struct {
	Vault archive.Vault `cbor:"1,keyasint"`
	Home  identity.Home `cbor:"2,keyasint"`
}

// Status is the state of one vault.
type Status struct {
	// Bytes sums the live archives; Bytes.Lowest() is the stage of the vault.
	Bytes archive.Bytes `json:"stages" cbor:"1,keyasint"`
	// Waiting says why archives are not moving on, if there is a known reason.
	Waiting string `json:"waiting,omitempty" cbor:"2,keyasint"`
	// ArchiveSize is the size to aim at, and MaxArchiveSize the most allowed.
	ArchiveSize    int64 `json:"-" cbor:"3,keyasint"`
	MaxArchiveSize int64 `json:"-" cbor:"4,keyasint"`
	// K of N is the code for new archives; both are 0 while there is none.
	K int `json:"k" cbor:"5,keyasint"`
	N int `json:"n" cbor:"6,keyasint"`
	// HomesOnline counts the other homes of the circle.
	HomesOnline int `json:"homes_online" cbor:"7,keyasint"`
	// HomesCanBeLost holds for the home's worst archive that is offsite.
	HomesCanBeLost int `json:"homes_can_be_lost" cbor:"8,keyasint"`
	// Circle is a ticket that admits nobody but leads to the circle, for the
	// recovery sheet. It is empty while the gateway is in no circle.
	Circle string `json:"-" cbor:"9,keyasint,omitempty"`
	// TrashBytes is what `porchd undelete` could bring back to the vault.
	TrashBytes int64 `json:"trash_bytes" cbor:"10,keyasint,omitempty"`
	// LastRestore is the last restore from the other homes that the device proved.
	LastRestore RestoreProof `json:"last_restore,omitzero" cbor:"11,keyasint,omitzero"`
	// Protection says how much of what Bytes has as offsite the holders have lately confirmed.
	Protection Protection `json:"protection,omitzero" cbor:"12,keyasint,omitzero"`
	// RoomBytes is what the gateway can take now. RoomIsFixed is set while it cannot
	// count on making more by sending, so that whatever stores more than that may wait for ever.
	RoomBytes   int64 `json:"-" cbor:"20,keyasint,omitempty"`
	RoomIsFixed bool  `json:"-" cbor:"21,keyasint,omitempty"`
}

// Listing is the live archives of a vault, or a page of them, in name order.
type Listing struct {
	Archives []archive.Info `cbor:"1,keyasint"`
	// Partial means that the gateway lost its catalogue and has not heard from
	// enough holders to be sure that it knows every archive again.
	Partial bool `cbor:"2,keyasint"`
}
