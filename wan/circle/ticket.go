package circle

import (
	"crypto/rand"
	"crypto/sha256"
	"errors"

	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/pasted"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/wan"
)

// Secret is the part of a ticket that admits a home.
type Secret [16]byte

// NewSecret makes a random secret.
func NewSecret() (s Secret) {
	_, _ = rand.Read(s[:]) // never fails
	return s
}

// Hash is what a coordinator stores of a secret.
func (s Secret) Hash() [sha256.Size]byte { return sha256.Sum256(s[:]) }

// Ticket is an invitation to a circle. Once spent or expired it is still the
// circle's address, which is all that recovery needs.
type Ticket struct {
	Circle identity.Key `cbor:"1,keyasint"`
	// Secret is zero in a ticket that was made while no coordinator answered.
	Secret Secret `cbor:"2,keyasint"`
	// Coordinators can admit a home. Members can only find one.
	Coordinators []wan.Contact `cbor:"3,keyasint,omitempty"`
	Members      []wan.Contact `cbor:"4,keyasint,omitempty"`
	// Root keeps whoever steals the circle's first key from showing a new gateway
	// another deed. It is zero in a ticket from before the circle had one.
	Root identity.Key `cbor:"5,keyasint,omitzero"`
}

// How much a ticket lists, so that it stays short enough to paste.
const (
	TicketCoordinators = 5
	TicketMembers      = 3
	ticketAddrs        = 3
)

// A ticket's MaxLength is above what the longest host names make.
var ticketFormat = pasted.Format{Prefix: "porch", Version: 1, MaxLength: 12 << 10}

func (t Ticket) String() string {
	shorten := func(contacts []wan.Contact) (short []wan.Contact) {
		for _, c := range contacts {
			short = append(short, wan.Contact{Key: c.Key, Addrs: c.Addrs[:min(len(c.Addrs), ticketAddrs)]})
		}
		return short
	}
	t.Coordinators = shorten(t.Coordinators)
	t.Members = shorten(t.Members[:min(len(t.Members), TicketMembers)])
	return ticketFormat.Encode(wire.Encode(t))
}

// ParseTicket reads a ticket as it comes out of a mail or a chat: wrapped,
// quoted, in capitals, or with other words around it.
func ParseTicket(text string) (Ticket, error) {
	body, err := ticketFormat.Find(text)
	switch {
	case errors.Is(err, wire.ErrNewer):
		return Ticket{}, errors.New("the ticket was made by a newer Porch; upgrade this one")
	case errors.Is(err, pasted.ErrAbsent):
		return Ticket{}, errors.New(`that is not a ticket: one begins with "porch", and comes from ` + "`porchd invite` or `porch-coordinator invite`")
	case err == nil:
		if t, err := wire.Decode[Ticket](body); err == nil && !t.Circle.IsZero() {
			return t, nil
		}
	}
	return Ticket{}, errors.New("the ticket is cut short or mistyped; copy all of it again")
}
