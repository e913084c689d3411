// Package phonebox is the stored format of a phone's box, and the calls by which a
// computer manages one. docs/spec/phone-box.md specifies it.
//
// A box is a vault with two kinds of archives. Packs hold the files, each encrypted to
// the box's public key, so that the gateway writes what it cannot read. Logs hold the
// Records that say which file lies where, sealed under the home's seal key. Replaying
// the logs in order into a Tree gives the folders that the phone sees.
package phonebox

import (
	"crypto/hpke"
	"crypto/rand"
	"crypto/sha256"
	"fmt"
	"strings"

	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/identity"
)

const vaultPrefix = "phone:"

// VaultOf checks a phone's name, and returns the vault of its box.
func VaultOf(name string) (archive.Vault, error) {
	if most := archive.MaxVaultBytes - len(vaultPrefix); len(name) > most {
		return "", fmt.Errorf("the name %q is longer than %d bytes", name, most)
	}
	return archive.Vault(vaultPrefix + name), archive.Vault(name).Check()
}

// NameOf reverses VaultOf, and reports whether the vault is named like a box.
func NameOf(vault archive.Vault) (name string, ok bool) {
	return strings.CutPrefix(string(vault), vaultPrefix)
}

// Key is the secret of one box. Only computers have it.
type Key [32]byte

// NewKey makes a random key.
func NewKey() Key {
	var k Key
	_, _ = rand.Read(k[:]) // never fails
	return k
}

func (k Key) private() hpke.PrivateKey {
	seed := identity.SealKey(k).Subkey("phone box key 1")
	private, err := hpke.MLKEM768X25519().NewPrivateKey(seed[:])
	if err != nil {
		panic(err) // only for a seed of the wrong length
	}
	return private
}

// Public returns what the gateway encrypts files to.
func (k Key) Public() []byte { return k.private().PublicKey().Bytes() }

// Token returns what a computer shows the gateway, to prove that it has the key.
func (k Key) Token() Token { return Token(identity.SealKey(k).Subkey("phone box token 1")) }

// Token lets a paired computer use a box's archives. It decrypts nothing.
type Token [32]byte

// KeyID names a key in public.
type KeyID [sha256.Size]byte

// KeyID returns the name of the key that the token comes from.
func (t Token) KeyID() KeyID { return sha256.Sum256(t[:]) }
