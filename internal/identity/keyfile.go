package identity

import (
	"errors"
	"fmt"
	"io/fs"
	"strconv"
	"strings"

	"github.com/porch-backup/porch/internal/atomicfile"
	"github.com/porch-backup/porch/internal/smallfile"
	"github.com/porch-backup/porch/internal/wire"
)

// A key file is one line: the prefix and version, the seed, and the start of the
// public key. Without that check a flipped bit would give another valid key.
const (
	keyFilePrefix  = "porch-key-"
	keyFileVersion = 1
)

// Save writes the key to a private file.
func (s Signer) Save(path string) error {
	seed := s.Seed()
	return atomicfile.Write(path, fmt.Appendf(nil, "%s%d %x %s\n", keyFilePrefix, keyFileVersion, seed[:], s.Key()))
}

// LoadSigner reads a file written by Save. One that it cannot understand is
// wire.ErrDamaged or wire.ErrNewer.
func LoadSigner(path string) (Signer, error) {
	text, err := smallfile.Read(path, smallfile.Limit)
	if err != nil {
		return Signer{}, err
	}
	s, err := parseKeyFile(string(text))
	if err != nil {
		return Signer{}, fmt.Errorf("reading the key file %s: %w", path, err)
	}
	return s, nil
}

func parseKeyFile(text string) (Signer, error) {
	rest, ok := strings.CutPrefix(strings.TrimLeft(text, "\uFEFF \t\r\n"), keyFilePrefix)
	fields := strings.Fields(rest)
	if !ok || len(fields) == 0 {
		return Signer{}, wire.ErrDamaged
	}
	version, err := strconv.ParseUint(fields[0], 10, 16)
	if err == nil && version > keyFileVersion {
		return Signer{}, wire.ErrNewer
	}
	if version != keyFileVersion || len(fields) != 3 {
		return Signer{}, wire.ErrDamaged
	}
	var seed Seed
	err = DecodeHex(seed[:], fields[1])
	if err != nil || seed.Signer().Key().String() != fields[2] {
		return Signer{}, wire.ErrDamaged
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
