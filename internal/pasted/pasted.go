// Package pasted writes a small message as one word, and finds it again in a text
// that has been through a mail, a chat or a keyboard.
package pasted

import (
	"encoding/base32"
	"errors"
	"slices"
	"strings"
	"unicode"

	"github.com/porch-backup/porch/internal/wire"
)

// Format is a kind of word: the prefix, then a wire frame in lower-case base32.
type Format struct {
	Prefix string
	// Version must stay below 8, so that every word has an "a" after its prefix.
	Version   uint8
	MaxLength int
}

// ErrAbsent means that nothing in the text begins like such a word.
var ErrAbsent = errors.New("there is no such word")

var encoding = base32.NewEncoding("abcdefghijklmnopqrstuvwxyz234567").WithPadding(base32.NoPadding)

// Encode returns the word for a body.
func (f Format) Encode(body []byte) string {
	return f.Prefix + encoding.EncodeToString(wire.Frame(f.Version, body))
}

// Find returns the body of the first word in a text. The word may be wrapped, quoted, in
// capitals, or among other words. The error is ErrAbsent, wire.ErrDamaged or wire.ErrNewer.
func (f Format) Find(text string) ([]byte, error) {
	// These bound the work on a long text that has no such word.
	const mostStarts, mostEnds = 8, 256
	words := strings.FieldsFunc(strings.ToLower(text[:min(len(text), 4*f.MaxLength)]), func(r rune) bool {
		return !unicode.IsLetter(r) && !unicode.IsDigit(r)
	})
	letters := strings.Join(words, "")
	var ends []int // where in letters each word ends
	var length int
	for _, word := range words {
		length += len(word)
		ends = append(ends, length)
	}
	start := 0
	for range mostStarts {
		i := strings.Index(letters[start:], f.Prefix+"a")
		if i < 0 {
			break
		}
		start += i + len(f.Prefix)
		// Wrapping and the end of the word look alike, so the checksum decides.
		first, _ := slices.BinarySearch(ends, start)
		for _, end := range append(slices.Clone(ends[first:min(first+mostEnds, len(ends))]), len(letters)) {
			body, err := f.decode(letters[start:end])
			if err == nil || errors.Is(err, wire.ErrNewer) {
				return body, err
			}
		}
	}
	if start == 0 && !strings.HasPrefix(letters, f.Prefix) {
		return nil, ErrAbsent
	}
	return nil, wire.ErrDamaged
}

// lookalikes mends what people type for letters. Base32 has none of these digits.
var lookalikes = strings.NewReplacer("0", "o", "1", "l", "8", "b", "9", "g")

func (f Format) decode(letters string) ([]byte, error) {
	if len(f.Prefix)+len(letters) > f.MaxLength {
		return nil, wire.ErrDamaged
	}
	frame, err := encoding.DecodeString(lookalikes.Replace(letters))
	if err != nil {
		return nil, err
	}
	return wire.Unframe(f.Version, frame)
}
