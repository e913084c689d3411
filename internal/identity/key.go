// Package identity holds the keys of homes, gateways, devices and
// coordinators, and authenticates TLS peers by key alone.
package identity

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base32"
	"encoding/hex"
	"fmt"
	"strings"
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

// Fingerprint is 80 bits of k for a person to compare, such as
// 7Q2M-KX4D-9TNB-W03E. That is too many for anyone to make a key that matches.
func (k Key) Fingerprint() string {
	sum := sha256.Sum256(Purpose("fingerprint 1").bind(k[:]))
	text := base32.NewEncoding("0123456789ABCDEFGHJKMNPQRSTVWXYZ").EncodeToString(sum[:10])
	return strings.Join([]string{text[:4], text[4:8], text[8:12], text[12:]}, "-")
}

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
