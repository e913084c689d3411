// Package wire is the encoding and the error vocabulary of Porch's protocols:
// CBOR messages over HTTP.
package wire

import (
	"fmt"

	"github.com/fxamacker/cbor/v2"

	"github.com/porch-backup/porch/internal/atomicfile"
	"github.com/porch-backup/porch/internal/smallfile"
)

// MaxItems bounds every list in a message. Longer ones travel in pages.
const MaxItems = 4096

var (
	encoding = must(cbor.CoreDetEncOptions().EncMode())
	decoding = must(cbor.DecOptions{
		DupMapKey:        cbor.DupMapKeyEnforcedAPF,
		IndefLength:      cbor.IndefLengthForbidden,
		TagsMd:           cbor.TagsForbidden,
		MaxNestedLevels:  12,
		MaxArrayElements: MaxItems,
		MaxMapPairs:      64,
	}.DecMode())
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// Encode returns the deterministic CBOR form of a message. It panics for a
// type that CBOR cannot express, which no input can cause.
func Encode[T any](message T) []byte { return must(encoding.Marshal(message)) }

// Decode reads one message. It skips fields it does not know, which is how
// messages grow without a new version.
func Decode[T any](data []byte) (T, error) {
	var message T
	err := decoding.Unmarshal(data, &message)
	return message, err
}

// Save stores a record in a file, behind the version of its format.
func Save[T any](path string, version uint8, record T) error {
	return atomicfile.Write(path, Frame(version, Encode(record)))
}

// maxStored is far more than any record takes.
const maxStored = 64 << 20

// Load reads a file that Save wrote with the same version. A missing file is
// fs.ErrNotExist.
func Load[T any](path string, version uint8) (record T, err error) {
	data, err := smallfile.Read(path, maxStored)
	if err != nil {
		return record, err
	}
	data, err = Unframe(version, data)
	if err == nil {
		record, err = Decode[T](data)
	}
	if err != nil {
		return record, fmt.Errorf("reading %s: %w", path, err)
	}
	return record, nil
}
