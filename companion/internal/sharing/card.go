package sharing

import (
	"errors"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"

	"github.com/porch-backup/porch/internal/album"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/wire"
)

const (
	cardVersion = 1
	// cardStep is the size to a multiple of which cards are padded, to blur a title's length.
	cardStep = 128
	// maxName bounds a title and an audience's name, in bytes.
	maxName = 200
)

// card describes one version of an album to its audience.
type card struct {
	Title string `cbor:"1,keyasint"`
	// Key opens the archives in Contents, which together hold the table of contents.
	Key      identity.SealKey `cbor:"2,keyasint"`
	Contents []archive.Hash   `cbor:"3,keyasint"`
	Files    int64            `cbor:"4,keyasint"`
	Bytes    int64            `cbor:"5,keyasint"`
	// Revision orders the versions of an album. Time is in Unix seconds, for display only.
	Revision uint64 `cbor:"6,keyasint"`
	Time     int64  `cbor:"7,keyasint"`
	Padding  []byte `cbor:"8,keyasint"`
}

// cardContext ties a card to its album and list, which a gateway could otherwise swap.
func cardContext(a album.Album) []byte { return append(a.ID[:], a.List[:]...) }

// sealFor returns a with this card, as a link's audience is given it.
func (c card) sealFor(l link, a album.Album) album.Album {
	c.Padding = []byte{}
	for len(wire.Encode(c))%cardStep != 0 {
		c.Padding = append(c.Padding, 0)
	}
	a.Card = l.cardKey().Seal(wire.Frame(cardVersion, wire.Encode(c)), cardContext(a))
	return a
}

var errMalformed = errors.New("the album is malformed, so it is not opened; ask its sender to share it again")

func openCard(l link, a album.Album) (card, error) {
	frame, err := l.cardKey().Open(a.Card, cardContext(a))
	if err != nil {
		return card{}, errMalformed
	}
	body, err := wire.Unframe(cardVersion, frame)
	if errors.Is(err, wire.ErrNewer) {
		return card{}, err
	}
	c, bad := wire.Decode[card](body)
	sized := c.Files >= 0 && c.Bytes >= 0 && len(c.Contents) <= maxContentsArchives
	if err != nil || bad != nil || !sized || checkName("title", c.Title) != nil {
		return card{}, errMalformed
	}
	return c, nil
}

// checkName says what is wrong with a title or an audience's name, if anything.
func checkName(what, name string) error {
	steers := func(r rune) bool { return unicode.IsControl(r) || unicode.Is(unicode.Bidi_Control, r) }
	switch {
	case fold(name) == "":
		return fmt.Errorf("the %s is empty", what)
	case len(name) > maxName:
		return fmt.Errorf("the %s is longer than %d bytes", what, maxName)
	case !utf8.ValidString(name) || strings.ContainsFunc(name, steers):
		return fmt.Errorf("the %s has characters that cannot be shown", what)
	}
	return nil
}

// fold is equal for names that differ only in case, spacing, or how an accent is encoded.
func fold(name string) string {
	return strings.Join(strings.Fields(strings.ToLower(norm.NFC.String(name))), " ")
}

// withoutAccents lets a search for "ete" find "Été".
func withoutAccents(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.Is(unicode.Mn, r) {
			return -1
		}
		return r
	}, norm.NFD.String(fold(text)))
}
