// Package album has the formats and calls of shared albums that gateways understand:
// grants, passes, lists of archives, and a device's state. Nothing here opens an album.
// docs/spec/albums.md specifies them.
package album

import (
	"cmp"
	"encoding/hex"
	"errors"
	"slices"

	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/wire"
)

// ID names an album among its owner's. It says nothing of the title.
type ID [16]byte

func (id ID) String() string { return hex.EncodeToString(id[:]) }

// ParseID reverses ID.String.
func ParseID(text string) (id ID, err error) {
	err = identity.DecodeHex(id[:], text)
	return id, err
}

// Album is one version of an album.
type Album struct {
	ID ID `cbor:"1,keyasint"`
	// List is the SHA-256 of its list of archives. Readers are served nothing else.
	List archive.Hash `cbor:"2,keyasint"`
	// Card is sealed for the audience, and has the title and the album's key.
	Card []byte `cbor:"3,keyasint"`
}

// Series is random, and the same for an audience's earlier and later links.
type Series [16]byte

// Audience is all that one link opens. An album is withdrawn by leaving it out.
type Audience struct {
	// Key verifies the passes of those who have the link.
	Key    identity.Key `cbor:"1,keyasint"`
	Series Series       `cbor:"2,keyasint"`
	// Renewed is set once a later link has taken this one's place.
	Renewed bool `cbor:"3,keyasint,omitempty"`
	// Albums may have earlier versions behind the present one. They stand in for it until it is offsite.
	Albums []Album `cbor:"4,keyasint,omitempty"`
}

// Versions returns those of one album, the newest first.
func (a Audience) Versions(id ID) []Album {
	return slices.DeleteFunc(slices.Clone(a.Albums), func(other Album) bool { return other.ID != id })
}

// Grant is an owner's word on what an audience may read.
type Grant struct {
	// Owner is the warrant of the gateway that signs.
	Owner    identity.Warrant `cbor:"1,keyasint"`
	Serial   uint64           `cbor:"2,keyasint"`
	Audience Audience         `cbor:"3,keyasint"`
}

// Version orders the grants for one link. Its zero value stands for no grant.
type Version struct {
	Generation uint32 `cbor:"1,keyasint,omitempty"`
	Serial     uint64 `cbor:"2,keyasint,omitempty"`
}

// Version returns the grant's version.
func (g Grant) Version() Version { return Version{g.Owner.Generation, g.Serial} }

// After reports whether v replaces other. A recovered gateway outranks the one
// before it, whatever a thief may have signed with that.
func (v Version) After(other Version) bool {
	return cmp.Or(cmp.Compare(v.Generation, other.Generation), cmp.Compare(v.Serial, other.Serial)) > 0
}

// Signed is a grant as it travels and is stored.
type Signed struct {
	Body      []byte             `cbor:"1,keyasint"`
	Signature identity.Signature `cbor:"2,keyasint"`
}

const (
	forGrant identity.Purpose = "album grant 1"
	forPass  identity.Purpose = "album pass 1"

	// MaxGrant bounds a grant's body, in bytes.
	MaxGrant = MaxState + 1<<10
)

// Sign signs the grant as the gateway that its warrant names.
func (g Grant) Sign(gateway identity.Signer) Signed {
	body := wire.Encode(g)
	return Signed{body, gateway.Sign(forGrant, body)}
}

// ErrForged marks a grant that is not the word of the home that it names.
var ErrForged = errors.New("the grant is malformed or forged")

// Open checks a grant's signatures. Whether the home is the right one is for the caller to say.
func (s Signed) Open() (Grant, error) {
	if len(s.Body) > MaxGrant {
		return Grant{}, ErrForged
	}
	g, err := wire.Decode[Grant](s.Body)
	if err != nil || !g.Owner.Valid() || !g.Owner.Gateway.Verify(forGrant, s.Body, s.Signature) {
		return Grant{}, ErrForged
	}
	return g, nil
}

// Pass shows that a home has an audience's link. It is of no use to any other home.
type Pass struct {
	Owner     identity.Key       `cbor:"1,keyasint"`
	Audience  identity.Key       `cbor:"2,keyasint"`
	Reader    identity.Key       `cbor:"3,keyasint"`
	Signature identity.Signature `cbor:"4,keyasint"`
}

// NewPass signs a pass with the key that the link gives. owner and reader are homes' keys.
func NewPass(audience identity.Signer, owner, reader identity.Key) Pass {
	p := Pass{Owner: owner, Audience: audience.Key(), Reader: reader}
	p.Signature = audience.Sign(forPass, p.message())
	return p
}

func (p Pass) message() []byte { return slices.Concat(p.Owner[:], p.Reader[:]) }

// Valid reports whether the pass was made with the link.
func (p Pass) Valid() bool {
	// Ed25519 accepts forgeries for the zero key, which is also that of an unclaimed gateway's home.
	named := !p.Audience.IsZero() && !p.Reader.IsZero() && !p.Owner.IsZero()
	return named && p.Audience.Verify(forPass, p.message(), p.Signature)
}

// Query returns the pass as the query of a URL.
func (p Pass) Query() string { return "?pass=" + hex.EncodeToString(wire.Encode(p)) }

// ParsePass reads the value that Query gives.
func ParsePass(text string) (Pass, error) {
	raw, err := hex.DecodeString(text)
	if err != nil {
		return Pass{}, err
	}
	return wire.Decode[Pass](raw)
}
