package phonebox

import (
	"crypto/sha256"
	"math"

	"github.com/porch-backup/porch/internal/archive"
)

// Record is one change to a box. Exactly one field is set.
type Record struct {
	Put    *Put    `cbor:"1,keyasint,omitempty"`
	Folder *Folder `cbor:"2,keyasint,omitempty"`
	// Hide takes a file or a folder out of the phone's sight.
	Hide Path  `cbor:"3,keyasint,omitempty"`
	Move *Move `cbor:"4,keyasint,omitempty"`
	Pack *Pack `cbor:"5,keyasint,omitempty"`
}

// Path is names with slashes between them, or empty for the top folder. It is bytes,
// because a name need not be UTF-8.
type Path []byte

// Put is a file that has arrived whole. It hides what had its path.
type Put struct {
	Path Path `cbor:"1,keyasint"`
	File File `cbor:"2,keyasint"`
	// Arrived is by the gateway's clock, in Unix seconds.
	Arrived int64 `cbor:"3,keyasint"`
	// CRC is the CRC-32 of the file's part of its last pack. It finds damage to a pack
	// that was still open when the gateway stopped, and so has no hash yet.
	CRC uint32 `cbor:"4,keyasint,omitempty"`
}

// Folder is a new, empty folder.
type Folder struct {
	Path     Path  `cbor:"1,keyasint"`
	Modified int64 `cbor:"2,keyasint"`
}

// Move gives a file or a folder another path, and hides what had it.
type Move struct {
	From Path `cbor:"1,keyasint"`
	To   Path `cbor:"2,keyasint"`
}

// PackID names a pack from the moment that it is opened. It is random, except that a
// file which overflows a pack goes on in the one with the next ID.
type PackID uint64

// File is one version of a file.
type File struct {
	Size int64 `cbor:"1,keyasint"`
	// Modified is in Unix seconds.
	Modified int64 `cbor:"2,keyasint"`
	// The encrypted file runs from Start in the pack First, through the packs that
	// follow, to End in the last of them. An empty file has no packs.
	First PackID `cbor:"3,keyasint,omitempty"`
	Packs uint32 `cbor:"4,keyasint,omitempty"`
	Start int64  `cbor:"5,keyasint,omitempty"`
	End   int64  `cbor:"6,keyasint,omitempty"`
}

// Range is the bytes of a pack from Start up to, but not including, End.
type Range struct {
	_          struct{} `cbor:",toarray"`
	Start, End int64
}

// ToEnd stands for the size of its pack, as the End of a file's part.
const ToEnd = math.MaxInt64

func (r Range) overlaps(other Range) bool { return r.Start < other.End && other.Start < r.End }

// Parts yields each of the file's packs, with the range that the file has in it.
func (f File) Parts(yield func(PackID, Range) bool) {
	for i := range f.Packs {
		part := Range{End: ToEnd}
		if i == 0 {
			part.Start = f.Start
		}
		if i == f.Packs-1 {
			part.End = f.End
		}
		if !yield(f.First+PackID(i), part) {
			return
		}
	}
}

// Pack says which archive holds a pack. Freeing space makes further archives for the
// same pack, with holes, and any that is live and has a file's part will do.
type Pack struct {
	ID   PackID       `cbor:"1,keyasint"`
	Hash archive.Hash `cbor:"2,keyasint"`
	// Size is that of the pack as it was closed, without regard to holes.
	Size int64 `cbor:"3,keyasint"`
	// Holes are left out of the archive. They are in order, and do not overlap.
	Holes []Range `cbor:"4,keyasint,omitempty"`
	// Damaged ranges are in the archive, but are not what was written.
	Damaged []Range `cbor:"5,keyasint,omitempty"`
}

// Name returns the name of the pack's archive.
func (p Pack) Name() archive.Name { return archive.Name{Kind: archive.Data, Hash: p.Hash} }

// Locate returns where a file's part lies in the archive, if the archive has it.
func (p Pack) Locate(part Range) (inArchive Range, ok bool) {
	if part.End == ToEnd {
		part.End = p.Size
	}
	if part.Start < 0 || part.Start >= part.End || part.End > p.Size {
		return Range{}, false
	}
	inArchive = part
	for _, hole := range p.Holes {
		if hole.overlaps(part) {
			return Range{}, false
		}
		if hole.End <= part.Start {
			inArchive.Start -= hole.End - hole.Start
			inArchive.End -= hole.End - hole.Start
		}
	}
	return inArchive, true
}

// Intact reports whether the archive has a file's part, and it is not known to be damaged.
func (p Pack) Intact(part Range) bool {
	for _, damaged := range p.Damaged {
		if damaged.overlaps(part) {
			return false
		}
	}
	_, ok := p.Locate(part)
	return ok
}

// Config is all that a gateway needs to serve a box. Every log repeats it, so that no
// single archive is needed to open the rest.
type Config struct {
	// Revision rises with each change, and the highest counts.
	Revision uint64 `cbor:"1,keyasint"`
	Public   []byte `cbor:"2,keyasint"`
	KeyID    KeyID  `cbor:"3,keyasint"`
	// WrappedKey is the box's Key, for the home's phrase.
	WrappedKey []byte `cbor:"4,keyasint"`
	// Credential is nil once it is revoked.
	Credential *Credential `cbor:"5,keyasint,omitempty"`
	// Certificate and TLSKey (PKCS #8) are in DER, and the same for all boxes of a home.
	Certificate []byte `cbor:"6,keyasint"`
	TLSKey      []byte `cbor:"7,keyasint"`
}

// Credential is how a phone logs in.
type Credential struct {
	User string `cbor:"1,keyasint"`
	// PasswordHash is a plain hash, since the password is random and too long to guess.
	PasswordHash [sha256.Size]byte `cbor:"2,keyasint"`
	// PlainHTTP lets the phone do without TLS.
	PlainHTTP bool `cbor:"3,keyasint,omitempty"`
}
