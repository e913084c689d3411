package circle

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/base32"
	"errors"
	"slices"
	"strings"
	"unicode"

	"github.com/porch-backup/porch/internal/identity"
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

const (
	ticketPrefix  = "porch"
	ticketVersion = 1
	maxTicket     = 12 << 10 // above what the longest host names make
)

var ticketEncoding = base32.NewEncoding("abcdefghijklmnopqrstuvwxyz234567").WithPadding(base32.NoPadding)

func (t Ticket) String() string {
	shorten := func(contacts []wan.Contact) (short []wan.Contact) {
		for _, c := range contacts {
			short = append(short, wan.Contact{Key: c.Key, Addrs: c.Addrs[:min(len(c.Addrs), ticketAddrs)]})
		}
		return short
	}
	t.Coordinators = shorten(t.Coordinators)
	t.Members = shorten(t.Members[:min(len(t.Members), TicketMembers)])
	return ticketPrefix + ticketEncoding.EncodeToString(wire.Frame(ticketVersion, wire.Encode(t)))
}

// ParseTicket reads a ticket as it comes out of a mail or a chat: wrapped,
// quoted, in capitals, or with other words around it.
func ParseTicket(text string) (Ticket, error) {
	// These bound the work on a long text that has no ticket.
	const mostStarts, mostEnds = 8, 256
	words := strings.FieldsFunc(strings.ToLower(text[:min(len(text), 4*maxTicket)]), func(r rune) bool {
		return !unicode.IsLetter(r) && !unicode.IsDigit(r)
	})
	letters := strings.Join(words, "")
	var ends []int // where in letters each word ends
	var length int
	for _, word := range words {
		length += len(word)
		ends = append(ends, length)
	}
	start := 0
	for range mostStarts {
		// The version byte, while it is below 8, is spelled with an "a" first.
		i := strings.Index(letters[start:], ticketPrefix+"a")
		if i < 0 {
			break
		}
		start += i + len(ticketPrefix)
		// Wrapping and the end of the ticket look alike, so the checksum decides.
		first, _ := slices.BinarySearch(ends, start)
		for _, end := range append(slices.Clone(ends[first:min(first+mostEnds, len(ends))]), len(letters)) {
			t, err := decodeTicket(letters[start:end])
			if err == nil {
				return t, nil
			}
			if errors.Is(err, wire.ErrNewer) {
				return Ticket{}, errors.New("the ticket was made by a newer Porch; upgrade this one")
			}
		}
	}
	if start == 0 && !strings.HasPrefix(letters, ticketPrefix) {
		return Ticket{}, errors.New(`that is not a ticket: one begins with "porch", and comes from ` + "`porchd invite` or `porch-coordinator invite`")
	}
	return Ticket{}, errors.New("the ticket is cut short or mistyped; copy all of it again")
}

func decodeTicket(letters string) (Ticket, error) {
	if len(ticketPrefix)+len(letters) > maxTicket {
		return Ticket{}, wire.ErrDamaged
	}
	frame, err := ticketEncoding.DecodeString(letters)
	if err != nil {
		return Ticket{}, err
	}
	body, err := wire.Unframe(ticketVersion, frame)
	if err != nil {
		return Ticket{}, err
	}
	t, err := wire.Decode[Ticket](body)
	if err == nil && t.Circle.IsZero() {
		err = wire.ErrDamaged
	}
	return t, err
}
