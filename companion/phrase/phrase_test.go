package phrase

import (
	"bytes"
	"crypto/sha256"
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

func TestAPhraseWithTextAroundIt(t *testing.T) {
	for seed := range 12 {
		secret := identity.Secret(sha256.Sum256([]byte{byte(seed)}))
		words := Spell(secret)
		var column, row, rows string
		for i, word := range words {
			column += fmt.Sprintf("%d. %s\n", i+1, word)
			row += fmt.Sprintf("%d) %s ", i+1, word)
			rows += word + [...]string{" ", " ", " ", "\n"}[i%4]
		}
		for _, list := range []string{column, row, rows, strings.Join(words, "\n"), strings.Join(words, " "), Sheet(secret, "pc", time.Time{})} {
			for _, remark := range []string{
				"Written down 21 December 2026", "3 March 2027", "1st of April, 2027", "Copied on 5 August", "My 24 secret words",
				"Porch recovery phrase", "Page 1 of 2", "Copy 2 kept at work", "2026-12-21 home",
			} {
				for _, text := range []string{remark + "\n" + list, list + "\n\n" + remark} {
					if got, err := Parse(text); err != nil || got != secret {
						t.Fatalf("%q: %v", text, err)
					}
				}
			}
		}
		if got, err := Parse("Here are the words " + strings.Join(words, " ") + " Grüße"); err != nil || got != secret {
			t.Errorf("within a sentence: %v", err)
		}
		if got, err := Parse("Written down 21 December 2026: " + row); err != nil || got != secret {
			t.Errorf("behind a date on its line: %v", err)
		}
	}
}

func TestAMiscopiedWordUnderATitleIsNamed(t *testing.T) {
	text := "My 3 secret lists, of 21 December 2026\n"
	for i, word := range Spell(secret) {
		text += fmt.Sprintf("%d. %s\n", i+1, word)
	}
	if _, err := Parse(strings.Replace(text, "thank", "thnak", 1)); err == nil || !strings.Contains(err.Error(), `word 3 of the phrase, "thnak"`) {
		t.Errorf("got %v", err)
	}
}

func TestATitleNeverYieldsAnotherSecret(t *testing.T) {
	list := strings.Join(Spell(secret), "\n")
	var refused int
	for _, title := range bip39.WordList[:600] {
		got, err := Parse(title + "\n" + list)
		if err == nil && got != secret {
			t.Errorf("under the title %q the phrase is another", title)
		} else if err != nil {
			refused++
		}
	}
	if refused == 0 || refused > 10 {
		t.Errorf("%d titles were refused; only about one in 256 also passes the checksum", refused)
	}
}
