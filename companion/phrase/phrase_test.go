package phrase

import (
	"bytes"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/cosmos/go-bip39"

	"github.com/porch-backup/porch/internal/identity"
)

var secret = identity.Secret(bytes.Repeat([]byte{0x7f}, 32))

func TestAPhraseHoweverItWasWrittenDown(t *testing.T) {
	words := Spell(secret)
	each := func(format func(n int, word string) string) (text string) {
		for i, word := range words {
			text += format(i+1, word)
		}
		return text
	}
	for _, text := range []string{
		strings.ToUpper(strings.Join(words, "  ")),
		strings.Join(words, ",\n"),
		strings.Join(words, "-"),
		"\x1b[1m" + strings.ReplaceAll(strings.Join(words, " "), "nn", "n\u00adn") + "\x1b[0m",
		"My recovery phrase: " + strings.Join(words, "\u00a0") + ".",
		`{"name":"laptop","fingerprint":"7Q2M-KX4D-9TNB-W03E","phrase":"` + strings.Join(words, " ") + `"}`,
		each(func(n int, word string) string { return fmt.Sprintf("%d. %s\n", n, word) }),
		each(func(n int, word string) string { return fmt.Sprintf("%02d)%s ", n, word) }),
		each(func(n int, word string) string { return fmt.Sprintf("Word %d: %s\n", n, word) }),
		each(func(n int, word string) string { return fmt.Sprintf("%s %d ", word, n) }),
		each(func(_ int, word string) string { return word[:min(4, len(word))] + " " }),
		Sheet(secret, "my-1-laptop", time.Now()),
	} {
		if got, err := Parse(text); err != nil || got != secret {
			t.Errorf("%q: %v", text, err)
		}
	}
}

func TestAWrongPhraseNamesTheCause(t *testing.T) {
	right := strings.Join(Spell(secret), " ")
	for text, want := range map[string]string{
		"":               "this has 0",
		right + " legal": "this has 25",
		strings.Replace(right, "thank", "thnak", 1):               `word 3 of the phrase, "thnak", is not a word that phrases use; the nearest is "thank"`,
		strings.Replace(right, "legal winner", "winner legal", 1): "checksum",
	} {
		if _, err := Parse(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gave %v", text, err)
		}
	}
}

func FuzzPhrase(f *testing.F) {
	f.Add(make([]byte, 32))
	f.Add([]byte("1. zoo 2. zzzz 3. \xff and so on, to 32 bytes"))
	f.Fuzz(func(t *testing.T, data []byte) {
		if _, _ = Parse(string(data)); len(data) < 32 {
			return
		}
		standard, _ := bip39.NewMnemonic(data[:32])
		words := Spell(identity.Secret(data))
		if got, err := Parse(Sheet(identity.Secret(data), "pc", time.Time{})); err != nil || got != identity.Secret(data) || strings.Join(words, " ") != standard {
			t.Errorf("%q, against %q: %v", words, standard, err)
		}
	})
}
