package album

import (
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/wire"
)

// PeerPrefix begins the routes between gateways.
const PeerPrefix = "/peer/v1/albums/"

// The calls between gateways.
const (
	// CallCompare asks a holder which of a home's grants it has. The caller is in a group of that home's.
	CallCompare wire.Call[identity.Key, []Held] = PeerPrefix + "compare"
	// CallGrant passes a grant on, and answers the hashes of the lists that are lacking.
	CallGrant wire.Call[Signed, []archive.Hash] = PeerPrefix + "grant"

	// CallLookup and CallStock are a reader's, to anybody who may have the album.
	CallLookup wire.Call[Lookup, Newest]    = PeerPrefix + "lookup"
	CallStock  wire.Call[StockQuery, Stock] = PeerPrefix + "stock"
)

// The routes whose bodies are not messages. Each GET needs a pass.
const (
	PutListRoute = "PUT " + PeerPrefix + "lists/{owner}/{hash}"
	ListRoute    = "GET " + PeerPrefix + "{album}/lists/{hash}"
	ArchiveRoute = "GET " + PeerPrefix + "{album}/archives/{hash}"
	// BlockRoute with depot=1 has a holder fetch the block from the depot.
	BlockRoute = "GET " + PeerPrefix + "{album}/archives/{hash}/{block}"
)

// Held is a grant that a holder has.
type Held struct {
	Audience   identity.Key `cbor:"1,keyasint"`
	Version    Version      `cbor:"2,keyasint"`
	LacksLists bool         `cbor:"3,keyasint,omitempty"`
}

// Lookup asks for a grant that is newer than the caller's.
type Lookup struct {
	Pass Pass    `cbor:"1,keyasint"`
	Have Version `cbor:"2,keyasint"`
}

// Newest answers Lookup. It has the grant only if that is newer.
type Newest struct {
	Version Version `cbor:"1,keyasint"`
	Grant   *Signed `cbor:"2,keyasint,omitempty"`
}

// StockPage is how many archives one StockQuery covers.
const StockPage = 1024

// StockQuery asks what a home has of one page of an album's list.
type StockQuery struct {
	Pass  Pass         `cbor:"1,keyasint"`
	Album ID           `cbor:"2,keyasint"`
	List  archive.Hash `cbor:"3,keyasint"`
	Page  uint16       `cbor:"4,keyasint"`
}

// Stock answers StockQuery.
type Stock struct {
	// Copies are the archives that it can give whole. Pinned is set if it has pinned them all.
	Copies  Bits         `cbor:"1,keyasint,omitempty"`
	Pinned  bool         `cbor:"2,keyasint,omitempty"`
	Shelves []ShelfStock `cbor:"3,keyasint,omitempty"`
}

// ShelfStock is the blocks that a home has in one slot of one of the owner's groups.
type ShelfStock struct {
	Shelf  block.Shelf `cbor:"1,keyasint"`
	K      uint8       `cbor:"2,keyasint"`
	N      uint8       `cbor:"3,keyasint"`
	Blocks Bits        `cbor:"4,keyasint,omitempty"`
}

// Bits is a set of positions in a page: bit i%8 of byte i/8, lowest first.
type Bits []byte

// Has reports whether a position is in the set.
func (b Bits) Has(i int) bool { return i/8 < len(b) && b[i/8]>>(i%8)&1 == 1 }

// Set adds a position.
func (b *Bits) Set(i int) {
	for len(*b) <= i/8 {
		*b = append(*b, 0)
	}
	(*b)[i/8] |= 1 << (i % 8)
}

// The calls to a fleet's coordinator, where a home knows only some of the others.
const (
	// CallIntroduce answers the homes that may have an audience's albums.
	CallIntroduce wire.Call[Pass, []Contact] = "/circle/v1/albums/introduce"
	// CallVouch answers the key of the member whose gateway has a key, or the zero key.
	CallVouch wire.Call[identity.Key, identity.Key] = "/circle/v1/albums/vouch"
)

// Contact is the owner, a holder or an earlier reader.
type Contact struct {
	// Home is given for the owner alone.
	Home    identity.Key `cbor:"1,keyasint,omitzero"`
	Gateway identity.Key `cbor:"2,keyasint"`
	Addrs   []string     `cbor:"3,keyasint,omitempty"`
	Holder  bool         `cbor:"4,keyasint,omitempty"`
	// Name is given for the owner alone.
	Name string `cbor:"5,keyasint,omitempty"`
}
