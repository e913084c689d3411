// Package identity holds the keys of homes, gateways, devices and
// coordinators, and authenticates TLS peers by key alone.
package identity

import (
	"bytes"
	"crypto/ed25519"
	"crypto/rand"
	"encoding/hex"
	"errors"
	"fmt"
	"io/fs"
	"os"

	"github.com/porch-backup/porch/internal/atomicfile"
)

// Key is an Ed25519 public key.
type Key [ed25519.PublicKeySize]byte

// Signature is an Ed25519 signature.
type Signature [ed25519.SignatureSize]byte

// Purpose says what a signature is for. It is signed along with the message,
// so that a signature made for one use is worthless for another.
type Purpose string

func (p Purpose) bind(message []byte) []byte {
	return append([]byte("porch "+p+"\x00"), message...)
}

// Verify reports whether the owner of k signed message for purpose.
func (k Key) Verify(purpose Purpose, message []byte, sig Signature) bool {
	return ed25519.Verify(k[:], purpose.bind(message), sig[:])
}

// IsZero reports whether k is unset.
func (k Key) IsZero() bool { return k == Key{} }

// String abbreviates k for people and logs.
func (k Key) String() string { return hex.EncodeToString(k[:6]) }

// MarshalText spells k out in hexadecimal.
func (k Key) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, k[:]), nil }

// UnmarshalText reverses MarshalText.
func (k *Key) UnmarshalText(text []byte) error { return DecodeHex(k[:], string(text)) }

// DecodeHex fills all of dst from lower-case hexadecimal text.
func DecodeHex(dst []byte, text string) error {
	raw, err := hex.DecodeString(text)
	if err != nil || len(raw) != len(dst) || hex.EncodeToString(raw) != text {
		return fmt.Errorf("expected %d lower-case hexadecimal digits", 2*len(dst))
	}
	copy(dst, raw)
	return nil
}

// Seed is the secret from which a Signer is made.
type Seed [ed25519.SeedSize]byte

// Signer is an Ed25519 private key.
type Signer struct{ private ed25519.PrivateKey }

// NewSigner makes a random key.
func NewSigner() Signer {
	var seed Seed
	_, _ = rand.Read(seed[:]) // never fails
	return seed.Signer()
}

// Signer expands the seed.
func (s Seed) Signer() Signer { return Signer{ed25519.NewKeyFromSeed(s[:])} }

// Seed returns the secret behind s.
func (s Signer) Seed() Seed { return Seed(s.private.Seed()) }

// Key returns the public half of s.
func (s Signer) Key() Key { return Key(s.private[ed25519.SeedSize:]) }

// Sign signs message for purpose.
func (s Signer) Sign(purpose Purpose, message []byte) Signature {
	return Signature(ed25519.Sign(s.private, purpose.bind(message)))
}

const keyFilePrefix = "porch-key-1 "

// Save writes the key to a private file.
func (s Signer) Save(path string) error {
	seed := s.Seed()
	return atomicfile.Write(path, fmt.Appendf(nil, "%s%x\n", keyFilePrefix, seed[:]))
}

// LoadSigner reads a file written by Save.
func LoadSigner(path string) (Signer, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return Signer{}, err
	}
	var seed Seed
	digits, ok := bytes.CutPrefix(bytes.TrimSpace(text), []byte(keyFilePrefix))
	if !ok || DecodeHex(seed[:], string(digits)) != nil {
		return Signer{}, fmt.Errorf("the key file %s is damaged, or was written by a newer Porch", path)
	}
	return seed.Signer(), nil
}

// LoadOrCreateSigner reads the key at path, making one if there is none. It
// never replaces a file that it cannot read.
func LoadOrCreateSigner(path string) (Signer, error) {
	s, err := LoadSigner(path)
	if errors.Is(err, fs.ErrNotExist) {
		s = NewSigner()
		err = s.Save(path)
	}
	return s, err
}
