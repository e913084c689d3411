package phonebox

import (
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/wire"
)

const prefix = "/porch/v1/phones"

// The calls that any paired computer may make.
const (
	CallList wire.Call[wire.None, Listing] = prefix + "/list"
	// CallAdd makes a box or, given the token of one that exists, replaces its credential.
	CallAdd    wire.Call[Add, Added]               = prefix + "/add"
	CallRevoke wire.Call[archive.Vault, wire.None] = prefix + "/revoke"
	// CallFlush turns all that the phone has been promised into archives.
	CallFlush    wire.Call[archive.Vault, Flushed]  = prefix + "/flush"
	CallProgress wire.Call[archive.Vault, Progress] = prefix + "/progress"
	// CallUnlock lets the computer use the box's vault as it does its own, and make the calls below.
	CallUnlock wire.Call[Unlock, wire.None] = prefix + "/unlock"
)

// The calls of a computer that has unlocked the box.
const (
	CallReadLog  wire.Call[ReadLog, Log]        = prefix + "/log"
	CallAddPacks wire.Call[AddPacks, wire.None] = prefix + "/packs"
)

// Listing is the home's boxes.
type Listing struct {
	Boxes []Box `cbor:"1,keyasint"`
	// Partial means that homes which have not answered may hold further boxes.
	Partial bool `cbor:"2,keyasint,omitempty"`
	// URL is where phones connect, and Certificate what they are shown, in DER. Both are
	// empty while the port is closed, and Problem then says why, if it should be open.
	URL         string `cbor:"3,keyasint,omitempty"`
	Certificate []byte `cbor:"4,keyasint,omitempty"`
	Problem     string `cbor:"5,keyasint,omitempty"`
}

// Box describes one box.
type Box struct {
	Vault archive.Vault `cbor:"1,keyasint"`
	Bytes archive.Bytes `cbor:"2,keyasint"`
	// LastUpload is by the gateway's clock, in Unix seconds, or 0.
	LastUpload int64 `cbor:"3,keyasint,omitempty"`
	TrashBytes int64 `cbor:"4,keyasint,omitempty"`
	// Waiting says why the box cannot be used now. The fields below may then be empty.
	Waiting    string `cbor:"5,keyasint,omitempty"`
	KeyID      KeyID  `cbor:"6,keyasint"`
	WrappedKey []byte `cbor:"7,keyasint,omitempty"`
	// User is empty once the credential is revoked.
	User      string `cbor:"8,keyasint,omitempty"`
	PlainHTTP bool   `cbor:"9,keyasint,omitempty"`
	// PublicHash is the SHA-256 of the key that new files are encrypted to.
	PublicHash [32]byte `cbor:"10,keyasint"`
}

// Add asks for a box with a credential. Repeating it is harmless.
type Add struct {
	Vault      archive.Vault `cbor:"1,keyasint"`
	Token      Token         `cbor:"2,keyasint"`
	Public     []byte        `cbor:"3,keyasint"`
	WrappedKey []byte        `cbor:"4,keyasint"`
	Credential Credential    `cbor:"5,keyasint"`
}

// Added answers Add, with the same fields as a Listing.
type Added struct {
	URL         string `cbor:"1,keyasint"`
	Certificate []byte `cbor:"2,keyasint"`
}

// Flushed answers a flush.
type Flushed struct {
	// Uploading is set while an unfinished upload has parts in closed packs. No record
	// shows those yet, so they look like space to free.
	Uploading bool `cbor:"1,keyasint,omitempty"`
}

// Progress is how far a box has come on its way to the other homes.
type Progress struct {
	Bytes archive.Bytes `cbor:"1,keyasint"`
	// Waiting says why it is not moving on, if that is known.
	Waiting string `cbor:"2,keyasint,omitempty"`
	// UnknownBytes is how much of it the holders have not confirmed lately.
	UnknownBytes int64 `cbor:"3,keyasint,omitempty"`
}

// Unlock shows that the computer has a box's key.
type Unlock struct {
	Vault archive.Vault `cbor:"1,keyasint"`
	Token Token         `cbor:"2,keyasint"`
}

// ReadLog asks the gateway to unseal a log, since computers lack the seal key. The answer
// has no Config. A log that is lost or damaged is wire.NotFound.
type ReadLog struct {
	Vault archive.Vault `cbor:"1,keyasint"`
	Name  archive.Name  `cbor:"2,keyasint"`
}

// AddPacks records archives that the computer has stored, for packs that exist already.
type AddPacks struct {
	Vault archive.Vault `cbor:"1,keyasint"`
	Packs []Pack        `cbor:"2,keyasint"`
}

// MaxFilesInPack bounds the holes of a pack, and so the size of its record.
const MaxFilesInPack = 1024
