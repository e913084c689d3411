// Package archive has the types that devices and gateways share for archives:
// their vaults, names and stages.
package archive

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/porch-backup/porch/internal/identity"
)

// Vault names the archives of one device, or of one restic repository.
type Vault string

// MaxVaultBytes bounds a vault's name, so that sealed names are all one size.
const MaxVaultBytes = 64

const resticPrefix = "restic:"

// DeviceVault checks a device's name and returns its vault.
func DeviceVault(name string) (Vault, error) {
	v := Vault(name)
	if v.IsRestic() {
		return "", fmt.Errorf("names that begin with %q are kept for restic repositories", resticPrefix)
	}
	if v.IsAlbum() {
		return "", fmt.Errorf("names like %q are kept for albums", name)
	}
	return v, v.Check()
}

// ResticVault returns the vault of a restic repository.
func ResticVault(repository string) Vault { return Vault(resticPrefix + repository) }

// IsRestic reports whether restic, rather than porch, writes the vault.
func (v Vault) IsRestic() bool { return strings.HasPrefix(string(v), resticPrefix) }

// Check says what is wrong with the name, if anything.
func (v Vault) Check() error {
	name := string(v)
	switch {
	case name == "":
		return errors.New("the name is empty")
	case len(name) > MaxVaultBytes:
		return fmt.Errorf("the name %q is longer than %d bytes", name, MaxVaultBytes)
	case !utf8.ValidString(name) || strings.ContainsFunc(name, unicode.IsControl):
		return fmt.Errorf("the name %q has characters that cannot be shown", name)
	case strings.TrimSpace(name) != name:
		return fmt.Errorf("the name %q begins or ends with a space", name)
	}
	return nil
}

// Kind says what an archive holds, as far as its gateway needs to know.
type Kind uint8

// The kinds. Their numbers are stored.
const (
	Config Kind = iota + 1
	Keys
	Snapshots
	Index
	Trees
	Data
)

var kindNames = [...]string{Config: "config", Keys: "keys", Snapshots: "snapshots", Index: "index", Trees: "trees", Data: "data"}

// Valid reports whether k is a known kind.
func (k Kind) Valid() bool { return k >= Config && k <= Data }

// IsMetadata reports whether archives of this kind stay on the gateway.
func (k Kind) IsMetadata() bool { return k != Data }

func (k Kind) String() string {
	if !k.Valid() {
		return fmt.Sprintf("kind%d", uint8(k))
	}
	return kindNames[k]
}

// ParseKind reverses Kind.String.
func ParseKind(text string) (Kind, error) {
	for k := Config; k.Valid(); k++ {
		if k.String() == text {
			return k, nil
		}
	}
	return 0, fmt.Errorf("%q is not a kind of archive", text)
}

// Hash is the SHA-256 of an archive.
type Hash [sha256.Size]byte

func (h Hash) String() string { return hex.EncodeToString(h[:]) }

// ParseHash reverses Hash.String.
func ParseHash(text string) (Hash, error) {
	var h Hash
	err := identity.DecodeHex(h[:], text)
	return h, err
}

// Name identifies an archive within its vault. Being a hash of the content, it
// lets every hop check what it was given.
type Name struct {
	Kind Kind `cbor:"1,keyasint"`
	Hash Hash `cbor:"2,keyasint"`
}

// NameOf names an archive by its content.
func NameOf(kind Kind, content []byte) Name { return Name{kind, sha256.Sum256(content)} }

func (n Name) String() string { return n.Kind.String() + "/" + n.Hash.String() }

// Info describes one live archive.
type Info struct {
	Name   Name   `cbor:"1,keyasint"`
	Size   int64  `cbor:"2,keyasint"`
	Number uint64 `cbor:"3,keyasint"` // rises in the order of arrival
	Stage  Stage  `cbor:"4,keyasint"`
	Local  bool   `cbor:"5,keyasint"` // the gateway can serve it without the WAN
}
