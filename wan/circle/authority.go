package circle

import (
	"errors"

	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/wire"
)

// A circle is named by its first key, which also signs its records at first. That
// key is on a running machine, and can be stolen with it. So it names a root, once:
// the host's home, or a key that the operator keeps offline. Each warrant of the
// root from generation 2 on begins a term, in which the warrant's key signs, and
// whoever has heard of a term takes no record of an earlier one.

const (
	forRecord identity.Purpose = "circle record 1"
	forDeed   identity.Purpose = "circle deed 1"
)

// Deed is a certificate in which the circle's first key names its root key.
type Deed struct {
	Root      identity.Key       `cbor:"1,keyasint"`
	Signature identity.Signature `cbor:"2,keyasint"`
}

// NewDeed names a root. Members keep to the first deed that they see.
func NewDeed(first identity.Signer, root identity.Key) *Deed {
	return &Deed{root, first.Sign(forDeed, root[:])}
}

// Signed is a record as it travels and is stored.
type Signed struct {
	Body      []byte             `cbor:"1,keyasint"`
	Signature identity.Signature `cbor:"2,keyasint"`
}

// Entry is a record that was checked, with the form it came in.
type Entry struct {
	Record
	Signed Signed
}

// Sign signs a record with the key of its term.
func Sign(key identity.Signer, r Record) Entry {
	body := wire.Encode(r)
	return Entry{r, Signed{body, key.Sign(forRecord, body)}}
}

// maxRecord bounds a record's size, so that it fits into every store.
const maxRecord = 16 << 10

// Read returns what a record says, without asking who signed it.
func (s Signed) Read() (Entry, error) {
	r, err := wire.Decode[Record](s.Body)
	if err != nil || len(s.Body) > maxRecord || !r.wellFormed() {
		return Entry{}, errors.New("a record of the circle is malformed, or of a kind that needs a newer Porch")
	}
	return Entry{r, s}, nil
}

// Trust is whose records count.
type Trust struct {
	Circle identity.Key
	// Root is zero until a deed has been seen, and Term while the first key signs.
	Root identity.Key
	Term identity.Warrant
}

var errNotSigned = errors.New("a record is not signed by this circle")

// Open checks that the circle signed a record, in whichever term, and reads it.
func (t Trust) Open(s Signed) (Entry, error) {
	e, err := s.Read()
	if err != nil {
		return Entry{}, err
	}
	if deed := e.deed(); deed != nil {
		if t.Root.IsZero() {
			t.Root = deed.Root
		}
		if deed.Root != t.Root || !t.Circle.Verify(forDeed, deed.Root[:], deed.Signature) {
			return Entry{}, errNotSigned
		}
	}
	key := t.Circle
	if !e.Term.IsZero() {
		key = e.Term.Gateway
		if e.Term != t.Term && !t.isTerm(e.Term) {
			return Entry{}, errNotSigned
		}
	}
	if !key.Verify(forRecord, s.Body, s.Signature) {
		return Entry{}, errNotSigned
	}
	return e, nil
}

func (r Record) deed() *Deed {
	if r.Charter == nil {
		return nil
	}
	return r.Charter.Deed
}

func (t Trust) isTerm(w identity.Warrant) bool {
	return w.Home == t.Root && w.Generation > 1 && w.Valid()
}

// Learn takes the root and the term from a record that Open has passed.
func (t *Trust) Learn(e Entry) {
	if deed := e.deed(); deed != nil && t.Root.IsZero() {
		t.Root = deed.Root
	}
	t.Begin(e.Term)
}

// Begin moves on to the term of a warrant, if that is a later one of the root's. The
// root has no say once there is a successor.
func (t *Trust) Begin(w identity.Warrant) {
	if !IsSuccessors(t.Term) && Outranks(w, t.Term) && t.isTerm(w) {
		t.Term = w
	}
}

// Ended reports whether a record is of an earlier term. Under a successor, all others are.
func (t Trust) Ended(r Record) bool {
	if IsSuccessors(t.Term) {
		return r.Term != t.Term
	}
	return Outranks(t.Term, r.Term)
}

// Supersedes reports whether r is of a later term than another version of the
// record, or of the same term and a higher version.
func (r Record) Supersedes(other Record) bool {
	switch {
	case Outranks(r.Term, other.Term):
		return true
	case Outranks(other.Term, r.Term):
		return false
	}
	return r.Version > other.Version
}
