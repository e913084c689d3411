package circle

import (
	"cmp"
	"crypto/sha256"
	"slices"

	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/wan"
)

// CallSeek asks a member where the holders of a home are. A member that does not
// know passes the question on. It is how recovery finds its way through a large
// circle while no coordinator answers.
const CallSeek wire.Call[Seek, []wan.Contact] = "/seek/v1"

// Seek names a home by a warrant, which only its phrase can make.
type Seek struct {
	Warrant identity.Warrant `cbor:"1,keyasint"`
	// Hops counts the members that have passed it on.
	Hops int `cbor:"2,keyasint,omitempty"`
}

// Signposts are one gateway's part of a large circle's directory. Gateways and
// homes stand on a ring, each at the Place of its key, and the few gateways that
// come just before a home know its holders.
type Signposts struct {
	// Fingers are gateways at doubling distances round the ring.
	Fingers []wan.Contact `cbor:"1,keyasint,omitempty"`
	Wards   []Ward        `cbor:"2,keyasint,omitempty"`
}

// Ward is a home that a gateway can point the way to.
type Ward struct {
	Place   uint64        `cbor:"1,keyasint"`
	Holders []wan.Contact `cbor:"2,keyasint"`
}

// Digest sums the signposts up. It is zero for none.
func (s Signposts) Digest() (d Digest) {
	if len(s.Fingers)+len(s.Wards) > 0 {
		sum := sha256.Sum256(wire.Encode(s))
		copy(d[:], sum[:])
	}
	return d
}

// Route answers a seek at a gateway: with the home's holders, or else with whom
// to ask next, best first. After the first hop each must come closer, so a seek
// cannot go round in circles.
func (s Signposts) Route(at identity.Key, seek Seek) (holders, next []wan.Contact) {
	goal := Place(seek.Warrant.Home)
	if i := slices.IndexFunc(s.Wards, func(w Ward) bool { return w.Place == goal }); i >= 0 {
		return s.Wards[i].Holders, nil
	}
	short := func(key identity.Key) uint64 { return goal - Place(key) }
	next = slices.DeleteFunc(slices.Clone(s.Fingers), func(c wan.Contact) bool { return seek.Hops > 0 && short(c.Key) >= short(at) })
	slices.SortFunc(next, func(a, b wan.Contact) int { return cmp.Compare(short(a.Key), short(b.Key)) })
	return nil, next
}
