package lan

import (
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base32"
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode"

	"github.com/porch-backup/porch/internal/identity"
)

// Code is a pairing code: a hint at the gateway's key, an 80-bit secret, and a
// checksum against typing mistakes. Each side proves to the other that it
// knows the secret, bound to both their keys, so the code pins the gateway.
type Code [hintSize + secretSize + checkSize]byte

const (
	hintSize   = 3
	secretSize = 10
	checkSize  = 2
	codeLength = len(Code{}) * 8 / 5 // in letters
	// Crockford's alphabet, which leaves out the letters that look like digits.
	codeAlphabet = "0123456789ABCDEFGHJKMNPQRSTVWXYZ"
)

var codeEncoding = base32.NewEncoding(codeAlphabet).WithPadding(base32.NoPadding)

// NewCode makes a code for a gateway.
func NewCode(gateway identity.Key) (c Code) {
	copy(c[:hintSize], gateway[:])
	_, _ = rand.Read(c[hintSize : hintSize+secretSize]) // never fails
	copy(c[hintSize+secretSize:], c.checksum())
	return c
}

func (c Code) checksum() []byte {
	sum := sha256.Sum256(c[:hintSize+secretSize])
	return sum[:checkSize]
}

func (c Code) String() string {
	var groups []string
	for group := range slices.Chunk([]byte(codeEncoding.EncodeToString(c[:])), 4) {
		groups = append(groups, string(group))
	}
	return strings.Join(groups, "-")
}

// ParseCode reads a code as a person types or pastes it: in any case, with any
// punctuation, and with other words around it.
func ParseCode(text string) (Code, error) {
	groups := strings.FieldsFunc(strings.ToUpper(text), func(r rune) bool { return !unicode.IsLetter(r) && !unicode.IsDigit(r) })
	for first := range groups {
		var letters string
		for i := first; i < len(groups) && len(letters) < codeLength; i++ {
			letters += groups[i]
		}
		if c, err := decodeCode(letters); err == nil {
			return c, nil
		}
	}
	all := strings.Join(groups, "")
	if strings.HasPrefix(all, "PORCH") {
		return Code{}, errors.New("that is a circle's ticket, not a pairing code; get a code with `porchd pair` on your gateway")
	}
	return decodeCode(all)
}

func decodeCode(text string) (c Code, err error) {
	var letters []byte
	for _, r := range text {
		switch {
		case r == 'O':
			letters = append(letters, '0')
		case r == 'I' || r == 'L':
			letters = append(letters, '1')
		case strings.ContainsRune(codeAlphabet, r):
			letters = append(letters, byte(r))
		default:
			return c, fmt.Errorf("the pairing code is mistyped: no code contains %q", r)
		}
	}
	if len(letters) != codeLength {
		return c, fmt.Errorf("a pairing code has %d letters and digits, but this has %d; get one with `porchd pair` on your gateway", codeLength, len(letters))
	}
	_, err = codeEncoding.Decode(c[:], letters)
	if err != nil || !hmac.Equal(c.checksum(), c[hintSize+secretSize:]) {
		return Code{}, errors.New("the pairing code is mistyped; compare it with what `porchd pair` printed")
	}
	return c, nil
}

// isFor reports whether the code may have come from that gateway.
func (c Code) isFor(gateway identity.Key) bool { return hmac.Equal(c[:hintSize], gateway[:hintSize]) }

type proof [sha256.Size]byte

// Who gives a proof, so that neither side can echo the other's.
const (
	byDevice  = "porch pairing 1 device"
	byGateway = "porch pairing 1 gateway"
)

func (c Code) prove(by string, gateway, device identity.Key) proof {
	mac := hmac.New(sha256.New, c[:])
	mac.Write(slices.Concat([]byte(by), gateway[:], device[:]))
	return proof(mac.Sum(nil))
}

func (p proof) equal(other proof) bool { return hmac.Equal(p[:], other[:]) }
