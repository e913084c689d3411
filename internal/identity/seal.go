package identity

import (
	"crypto/rand"
	"errors"

	"golang.org/x/crypto/chacha20poly1305"
)

// SealKey hides a home's bookkeeping, such as vault and archive names, from
// the circle that stores it. It opens no vault.
type SealKey [32]byte

// SealOverhead is how much longer Seal's result is than its input.
const SealOverhead = chacha20poly1305.NonceSizeX + chacha20poly1305.Overhead

// Subkey derives an independent key for one use.
func (k SealKey) Subkey(use string) SealKey { return derive(k, use) }

// Seal encrypts plain and binds it to context, which is not stored.
func (k SealKey) Seal(plain, context []byte) []byte {
	aead, _ := chacha20poly1305.NewX(k[:]) // fails only for a key of the wrong size
	nonce := make([]byte, aead.NonceSize(), len(plain)+SealOverhead)
	_, _ = rand.Read(nonce)
	return aead.Seal(nonce, nonce, plain, context)
}

var errSeal = errors.New("the seal is broken, or another home's")

// Open reverses Seal.
func (k SealKey) Open(sealed, context []byte) ([]byte, error) {
	if len(sealed) < SealOverhead {
		return nil, errSeal
	}
	aead, _ := chacha20poly1305.NewX(k[:])
	plain, err := aead.Open(nil, sealed[:aead.NonceSize()], sealed[aead.NonceSize():], context)
	if err != nil {
		return nil, errSeal
	}
	return plain, nil
}
