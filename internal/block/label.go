package block

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/identity"
)

// Label is everything about an archive that only its own home may know.
type Label struct {
	Vault   archive.Vault `cbor:"1,keyasint"`
	Name    archive.Name  `cbor:"2,keyasint"`
	Size    int64         `cbor:"3,keyasint"`
	Number  uint64        `cbor:"4,keyasint"`
	Arrived int64         `cbor:"5,keyasint"` // Unix seconds by the gateway's clock; for display only
}

type labelFields struct {
	Vault   [archive.MaxVaultBytes]byte
	Kind    archive.Kind
	Hash    archive.Hash
	Size    int64
	Number  uint64
	Arrived int64
}

// LabelSize is the length of every label in binary.
const LabelSize = archive.MaxVaultBytes + 1 + len(archive.Hash{}) + 3*8

// Append appends the binary form.
func (l Label) Append(to []byte) []byte {
	f := labelFields{Kind: l.Name.Kind, Hash: l.Name.Hash, Size: l.Size, Number: l.Number, Arrived: l.Arrived}
	copy(f.Vault[:], l.Vault)
	to, _ = binary.Append(to, binary.BigEndian, f) // cannot fail for a type of fixed size
	return to
}

// ParseLabel reverses Label.Append.
func ParseLabel(raw []byte) (Label, error) {
	var f labelFields
	if n, err := binary.Decode(raw, binary.BigEndian, &f); err != nil || n != len(raw) {
		return Label{}, errors.New("the label has the wrong length")
	}
	l := Label{archive.Vault(bytes.TrimRight(f.Vault[:], "\x00")), archive.Name{Kind: f.Kind, Hash: f.Hash}, f.Size, f.Number, f.Arrived}
	if !f.Kind.Valid() || f.Size < 0 {
		return Label{}, fmt.Errorf("the label names an archive of %s and %d bytes", f.Kind, f.Size)
	}
	return l, l.Vault.Check()
}

// SealedLabel is a label as holders see it.
type SealedLabel [LabelSize + identity.SealOverhead]byte

const labelUse = "label 1"

// Seal hides the label and ties it to its archive.
func (l Label) Seal(key identity.SealKey, id ArchiveID) SealedLabel {
	return SealedLabel(key.Subkey(labelUse).Seal(l.Append(nil), id[:]))
}

// Open reverses Label.Seal. Success proves that the home wrote the label.
func (s SealedLabel) Open(key identity.SealKey, id ArchiveID) (Label, error) {
	raw, err := key.Subkey(labelUse).Open(s[:], id[:])
	if err != nil {
		return Label{}, err
	}
	return ParseLabel(raw)
}
