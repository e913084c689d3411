package archive

import (
	"encoding/hex"
	"strings"
)

const albumPrefix = "album:"

// AlbumStateVault returns the vault that records what one device shares and follows. Each
// of its albums has a vault of that name, a colon and 32 hexadecimal digits.
func AlbumStateVault(device [8]byte) Vault { return Vault(albumPrefix + hex.EncodeToString(device[:])) }

// IsAlbum reports whether the vault is an album's, or a device's record of its albums. It
// looks at the whole name, since 0.1.0 let a device's begin with anything.
func (v Vault) IsAlbum() bool {
	rest, prefixed := strings.CutPrefix(string(v), albumPrefix)
	device, id, hasID := strings.Cut(rest, ":")
	idFits := !hasID || isHex(id, 32)
	return prefixed && isHex(device, 16) && idFits
}

// IsAlbumState reports whether the vault is one that AlbumStateVault names.
func (v Vault) IsAlbumState() bool { return v.IsAlbum() && strings.Count(string(v), ":") == 1 }

func isHex(text string, digits int) bool {
	return len(text) == digits && strings.Trim(text, "0123456789abcdef") == ""
}
