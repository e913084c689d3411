// Package phrase spells a home's secret as 24 words, in the way of BIP 39, and
// reads them back however they were written down.
package phrase

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"math/big"
	"slices"
	"strings"

	"github.com/cosmos/go-bip39"

	"github.com/porch-backup/porch/internal/identity"
)

// Length is the number of words in a phrase.
const Length = 24

const wordBits = 11

// Spell returns the words for a secret.
func Spell(secret identity.Secret) []string {
	sum := sha256.Sum256(secret[:])
	bits := new(big.Int).SetBytes(append(secret[:], sum[0]))
	words := make([]string, Length)
	for i := Length - 1; i >= 0; i-- {
		words[i] = bip39.WordList[bits.Uint64()%(1<<wordBits)]
		bits.Rsh(bits, wordBits)
	}
	return words
}

// Parse reverses Spell. It ignores case, punctuation, layout, titles and dates,
// follows numbering where all the words have it, and takes the first four letters
// of a word for the word.
func Parse(text string) (identity.Secret, error) { return decode(Words(text)) }

func decode(words []string) (identity.Secret, error) {
	if len(words) != Length {
		return identity.Secret{}, fmt.Errorf("a recovery phrase has %d words, and this has %d; give the words alone, or numbered from 1 to %[1]d", Length, len(words))
	}
	bits := new(big.Int)
	for i, word := range words {
		n, found := indexOf(word)
		if !found {
			return identity.Secret{}, fmt.Errorf("word %d of the phrase, %q, is not a word that phrases use; the nearest is %q", i+1, word, nearest(word))
		}
		bits.Lsh(bits, wordBits).Or(bits, big.NewInt(int64(n)))
	}
	raw := bits.FillBytes(make([]byte, len(identity.Secret{})+1))
	secret := identity.Secret(raw)
	if sha256.Sum256(secret[:])[0] != raw[len(secret)] {
		return identity.Secret{}, errors.New("the phrase fails its checksum: every word is one that phrases use, but one is the wrong word or out of order; if there is other text around the words, take that away too")
	}
	return secret, nil
}

// indexOf finds a word, or its first four letters, in the list.
func indexOf(word string) (int, bool) {
	n, found := slices.BinarySearch(bip39.WordList, word)
	abbreviated := len(word) == 4 && n < len(bip39.WordList) && strings.HasPrefix(bip39.WordList[n], word)
	return n, found || abbreviated
}

func nearest(typed string) string {
	return slices.MinFunc(bip39.WordList, func(a, b string) int { return distance(typed, a) - distance(typed, b) })
}

// distance counts the insertions, deletions, substitutions and swaps of
// neighbours that turn a into b.
func distance(a, b string) int {
	a = a[:min(len(a), 16)]
	var d [17][17]int
	for i := range len(a) + 1 {
		for j := range len(b) + 1 {
			switch {
			case i == 0 || j == 0:
				d[i][j] = i + j
			case a[i-1] == b[j-1]:
				d[i][j] = d[i-1][j-1]
			case i > 1 && j > 1 && a[i-1] == b[j-2] && a[i-2] == b[j-1]:
				d[i][j] = 1 + min(d[i-2][j-2], d[i-1][j], d[i][j-1])
			default:
				d[i][j] = 1 + min(d[i-1][j-1], d[i-1][j], d[i][j-1])
			}
		}
	}
	return d[len(a)][len(b)]
}
