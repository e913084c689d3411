package album

import (
	"net/http"

	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/wire"
)

// DevicePrefix begins the routes between a device and its own gateway.
const DevicePrefix = "/porch/v1/albums/"

// The calls from a device to its gateway.
const (
	// CallLoad returns the device's state, or the zero one.
	CallLoad wire.Call[wire.None, State] = DevicePrefix + "load"
	// CallSave stores a state, signs its grants, and moves to the trash what they no
	// longer list. Unless its serial is the next one, the answer is wire.Conflict.
	CallSave wire.Call[State, wire.None] = DevicePrefix + "save"
	// CallArchives lists an album of the device's own, a page at a time. An empty page is the end.
	CallArchives wire.Call[ArchivesAfter, []archive.Info] = DevicePrefix + "archives"
	// CallProgress says how far such an album has come, or the state alone for the zero ID.
	CallProgress wire.Call[ID, Progress] = DevicePrefix + "progress"
	// CallSearch has the gateway ask the circle for an audience's newest grant.
	CallSearch wire.Call[Pass, Found] = DevicePrefix + "search"
)

// The routes whose bodies are not messages.
const (
	// DeviceArchiveRoute takes an archive of the device's own by PUT. A GET with a pass gives
	// one of any album, and is wire.Unavailable while that is fetched.
	DeviceArchiveRoute = DevicePrefix + "{album}/archives/{hash}"
	// DeviceListRoute takes the hashes of a version's archives by POST, and answers the hash of their list.
	DeviceListRoute = DevicePrefix + "{album}/list"
)

// DeviceArchivePath fills in DeviceArchiveRoute.
func DeviceArchivePath(id ID, hash archive.Hash) string {
	return DevicePrefix + id.String() + "/archives/" + hash.String()
}

// DeviceListPath fills in DeviceListRoute.
func DeviceListPath(id ID) string { return DevicePrefix + id.String() + "/list" }

// ErrOutOfReach means that the homes which answer cannot give what was asked for.
const ErrOutOfReach wire.Code = http.StatusFailedDependency

// Bounds on a State.
const (
	MaxState     = 192 << 10 // bytes, which fit in one message
	MaxAudiences = 128       // counting each renewed link
	MaxFollows   = 64
)

// State is all that one device shares and follows. Its gateway keeps it as an
// archive, so it comes back after a fire.
type State struct {
	Serial    uint64     `cbor:"1,keyasint"`
	Audiences []Audience `cbor:"2,keyasint,omitempty"`
	Follows   []Follow   `cbor:"3,keyasint,omitempty"`
	// Notes are sealed by the device, and have the links and the audiences' names.
	Notes []byte `cbor:"4,keyasint,omitempty"`
	// Withdrawn has the albums that were last unshared, whose archives a recovery brings back from the trash.
	Withdrawn []ID `cbor:"5,keyasint,omitempty"`
}

// Follow is a link that a device follows.
type Follow struct {
	Pass Pass `cbor:"1,keyasint"`
	// Keep names the albums to pin if they are endangered.
	Keep []ID `cbor:"2,keyasint,omitempty"`
}

// ArchivesAfter asks for the archives whose hashes sort after one.
type ArchivesAfter struct {
	Album ID           `cbor:"1,keyasint"`
	After archive.Hash `cbor:"2,keyasint"`
}

// Progress answers CallProgress.
type Progress struct {
	// Bytes counts the album's archives, and the state's.
	Bytes archive.Bytes `cbor:"1,keyasint"`
	// Waiting says why they are not moving on, if there is a known reason.
	Waiting string `cbor:"2,keyasint,omitempty"`
	// ArchiveSize is the size to aim at.
	ArchiveSize int64 `cbor:"3,keyasint"`
	// K of the home's Holders rebuild an archive. Told of them have its newest grants,
	// and TooOld run a Porch that serves no readers.
	K       int `cbor:"4,keyasint"`
	Holders int `cbor:"5,keyasint"`
	Told    int `cbor:"6,keyasint"`
	TooOld  int `cbor:"7,keyasint"`
}

// Found answers CallSearch.
type Found struct {
	Grant Signed `cbor:"1,keyasint"`
	// Sender is what the owner's home calls itself, and may be empty.
	Sender string `cbor:"2,keyasint,omitempty"`
	// Stale is set if no other home answered, so that there may be a newer grant.
	Stale bool `cbor:"3,keyasint,omitempty"`
	// Kept has the last count of each album that this home keeps.
	Kept []Kept `cbor:"4,keyasint,omitempty"`
}

// Kept is how an album stood when its blocks were last counted.
type Kept struct {
	Album      ID   `cbor:"1,keyasint"`
	Endangered bool `cbor:"2,keyasint,omitempty"`
	// Pinned is set once all of it is on this gateway, where it is not evicted.
	Pinned bool `cbor:"3,keyasint,omitempty"`
	// Obstacle says why an endangered album is not pinned.
	Obstacle string `cbor:"4,keyasint,omitempty"`
}
