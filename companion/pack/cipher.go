package pack

import (
	"crypto/cipher"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/wire"
)

const (
	magic   = "porchv"
	version = 1

	// HeaderSize is the length of what opens every archive: the magic, the
	// version, the kind and a random salt.
	HeaderSize = 32
	saltStart  = len(magic) + 2

	// Overhead is what sealing adds to a frame.
	Overhead = 16
)

// ErrDamaged means that stored bytes failed a check.
var ErrDamaged = errors.New("it is damaged, or was written with another key")

func appendHeader(dst []byte, kind archive.Kind) []byte {
	var salt [HeaderSize - saltStart]byte
	_, _ = rand.Read(salt[:]) // never fails
	return append(append(append(dst, magic...), version, byte(kind)), salt[:]...)
}

func checkHeader(kind archive.Kind, content []byte) error {
	switch {
	case len(content) < HeaderSize || string(content[:len(magic)]) != magic:
		return ErrDamaged
	case content[len(magic)] > version:
		return wire.ErrNewer
	case content[len(magic)] != version || content[len(magic)+1] != byte(kind):
		return ErrDamaged
	}
	return nil
}

// Cipher seals and opens the frames of one archive. Each archive has a key of
// its own, so a frame's offset serves as its nonce.
type Cipher struct{ aead cipher.AEAD }

// Begin appends the header of a new archive to dst, which must be empty.
func (k Key) Begin(dst []byte, kind archive.Kind) ([]byte, Cipher) {
	dst = appendHeader(dst, kind)
	return dst, Cipher{k.GCM(dst, "archive")}
}

// Cipher returns the cipher of the archive that begins with header.
func (k Key) Cipher(kind archive.Kind, header []byte) (Cipher, error) {
	if err := checkHeader(kind, header); err != nil {
		return Cipher{}, err
	}
	return Cipher{k.GCM(header[:HeaderSize], "archive")}, nil
}

func nonce(offset uint32) []byte { return binary.BigEndian.AppendUint32(make([]byte, 8, 12), offset) }

// Seal appends to dst the frame that holds payload at an offset of the
// archive. No offset may be sealed twice.
func (c Cipher) Seal(dst []byte, offset uint32, payload []byte) []byte {
	return c.aead.Seal(dst, nonce(offset), payload, nil)
}

// Open reverses Seal.
func (c Cipher) Open(dst []byte, offset uint32, sealed []byte) ([]byte, error) {
	payload, err := c.aead.Open(dst, nonce(offset), sealed, nil)
	if err != nil {
		return nil, ErrDamaged
	}
	return payload, nil
}

// SealDocument returns a whole archive that holds one document.
func (k Key) SealDocument(kind archive.Kind, document []byte) []byte {
	content, c := k.Begin(make([]byte, 0, HeaderSize+len(document)+Overhead), kind)
	return c.Seal(content, HeaderSize, document)
}

// OpenDocument reverses SealDocument.
func (k Key) OpenDocument(kind archive.Kind, content []byte) ([]byte, error) {
	c, err := k.Cipher(kind, content)
	if err != nil {
		return nil, err
	}
	return c.Open(nil, HeaderSize, content[HeaderSize:])
}

// Wrap returns the Keys archive that holds k under a home's recovery key.
func (k Key) Wrap(wrap func(key []byte) ([]byte, error)) ([]byte, error) {
	wrapped, err := wrap(k[:])
	if err != nil {
		return nil, err
	}
	return append(appendHeader(nil, archive.Keys), wrapped...), nil
}

// Unwrap reverses Key.Wrap.
func Unwrap(content []byte, unwrap func(wrapped []byte) ([]byte, error)) (Key, error) {
	if err := checkHeader(archive.Keys, content); err != nil {
		return Key{}, err
	}
	key, err := unwrap(content[HeaderSize:])
	if err != nil {
		return Key{}, err
	}
	if len(key) != len(Key{}) {
		return Key{}, fmt.Errorf("the key has %d bytes: %w", len(key), ErrDamaged)
	}
	return Key(key), nil
}
