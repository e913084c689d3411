// Package pack is the byte format of a vault's archives: their keys, their
// encrypted frames, and the tables that say which blob lies where.
// docs/spec/vault-format.md specifies it.
package pack

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"slices"
	"sync"

	"lukechampine.com/blake3"

	"github.com/porch-backup/porch/internal/archive"
)

// Key is the secret of one vault. Every other key of the vault derives from it.
type Key [32]byte

// NewKey makes a random key.
func NewKey() Key {
	var k Key
	_, _ = rand.Read(k[:]) // never fails
	return k
}

// Derive returns size bytes for one use, independent of every other use.
func (k Key) Derive(use string, size int) []byte { return k.derive(nil, use, size) }

func (k Key) derive(salt []byte, use string, size int) []byte {
	return must(hkdf.Key(sha256.New, k[:], salt, "porch vault "+use+" 1", size))
}

// GCM returns AES-256-GCM under the key for one use.
func (k Key) GCM(salt []byte, use string) cipher.AEAD {
	return must(cipher.NewGCM(must(aes.NewCipher(k.derive(salt, use, 32)))))
}

// must is for constructors that fail only on sizes which are constants here.
func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// ID names a blob by a keyed hash of its content, so that nobody without the
// key can test whether a vault holds a file they know.
type ID [32]byte

func (id ID) String() string { return hex.EncodeToString(id[:6]) }

// Hasher computes the IDs of one kind of blob. It is safe for concurrent use.
type Hasher struct{ states sync.Pool }

// Hasher returns the hasher for archive.Data or archive.Trees. The two differ,
// so that a file can never stand in for a listing that the gateway must keep.
func (k Key) Hasher(kind archive.Kind) *Hasher {
	key := k.Derive(kind.String()+" id", 32)
	return &Hasher{sync.Pool{New: func() any { return blake3.New(len(ID{}), key) }}}
}

// Sum returns the ID of content.
func (h *Hasher) Sum(content []byte) (id ID) {
	state, _ := h.states.Get().(*blake3.Hasher)
	defer h.states.Put(state)
	state.Reset()
	// Given more at once the library starts goroutines, and the cores are busy already.
	for part := range slices.Chunk(content, 48<<10) {
		_, _ = state.Write(part) // never fails
	}
	state.Sum(id[:0])
	return id
}
