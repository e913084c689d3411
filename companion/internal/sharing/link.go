package sharing

import (
	"encoding/base32"
	"errors"
	"fmt"
	"strings"
	"unicode"

	"github.com/porch-backup/porch/internal/album"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/wire"
)

const (
	linkPrefix  = "porch-album-"
	linkVersion = 1
)

var linkEncoding = base32.NewEncoding("abcdefghijklmnopqrstuvwxyz234567").WithPadding(base32.NoPadding)

// link is all that a reader needs to find and open an audience's albums.
type link struct {
	Owner  identity.Key     `cbor:"1,keyasint"`
	Secret identity.SealKey `cbor:"2,keyasint"`
}

func (l link) String() string {
	return linkPrefix + linkEncoding.EncodeToString(wire.Frame(linkVersion, append(l.Owner[:], l.Secret[:]...)))
}

// signer makes passes. Gateways see its public key, from which cardKey does not follow.
func (l link) signer() identity.Signer {
	return identity.Seed(l.Secret.Subkey("album pass key 1")).Signer()
}

func (l link) cardKey() identity.SealKey { return l.Secret.Subkey("album card key 1") }

func (l link) pass(reader identity.Key) album.Pass { return album.NewPass(l.signer(), l.Owner, reader) }

var errLinkDamaged = errors.New("the link is cut short or mistyped; copy all of it again from the sender's message")

// parseLink finds a link in what was pasted, which mail may have wrapped, quoted or put in capitals.
func parseLink(pasted string) (link, error) {
	text := strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) || unicode.IsDigit(r) {
			return unicode.ToLower(r)
		}
		return -1
	}, pasted)
	_, code, found := strings.Cut(text, strings.ReplaceAll(linkPrefix, "-", ""))
	switch {
	case !found && strings.HasPrefix(text, "porch") && len(text) > 60:
		return link{}, errors.New("that looks like a ticket for joining a circle, which belongs on the gateway's page; a link to albums begins with " + linkPrefix)
	case !found:
		return link{}, errors.New("that is not a link to albums, which begins with " + linkPrefix)
	}
	const bodySize = len(identity.Key{}) + len(identity.SealKey{})
	usual := linkEncoding.EncodedLen(bodySize + wire.FrameOverhead)
	// Words may follow the link, and a later version's may be longer.
	for _, candidate := range []string{code[:min(len(code), usual)], code} {
		frame, err := linkEncoding.DecodeString(candidate)
		if err != nil {
			continue
		}
		body, err := wire.Unframe(linkVersion, frame)
		if errors.Is(err, wire.ErrNewer) {
			return link{}, fmt.Errorf("the link cannot be read: %w", err)
		}
		if err == nil && len(body) == bodySize {
			return link{identity.Key(body), identity.SealKey(body[len(identity.Key{}):])}, nil
		}
	}
	return link{}, errLinkDamaged
}
