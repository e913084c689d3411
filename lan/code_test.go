package lan

import (
	"strings"
	"testing"

	"github.com/porch-backup/porch/internal/identity"
)

func TestACodeIsReadAsPeopleTypeIt(t *testing.T) {
	code := Code{0, 0, 0, 8, 66, 16, 1, 2, 3, 4, 5, 6, 7}
	copy(code[hintSize+secretSize:], code.checksum())
	text := code.String()
	for _, typed := range []string{
		text, strings.ToLower(text), " " + strings.ReplaceAll(text, "-", " ") + "\r\n", strings.ReplaceAll(text, "-", "\u2011"),
		"\ufeff" + strings.NewReplacer("0", "O", "1", "l").Replace(text),
	} {
		if got, err := ParseCode(typed); err != nil || got != code {
			t.Errorf("%q gives %v, %v", typed, got, err)
		}
	}
	for at := range text {
		if text[at] != '-' && text[at] != 'Z' {
			if _, err := ParseCode(text[:at] + "Z" + text[at+1:]); err == nil || !strings.Contains(err.Error(), "mistyped") {
				t.Errorf("a slip at %d gives %v", at, err)
			}
		}
	}
}

func TestAProofIsGoodForOneSideAndOnePairOfKeys(t *testing.T) {
	gateway, device, between := identity.Key{1}, identity.Key{2}, identity.Key{3}
	code := NewCode(gateway)
	good := code.prove(byDevice, gateway, device)
	for _, other := range []proof{
		code.prove(byGateway, gateway, device), code.prove(byDevice, between, device), code.prove(byDevice, gateway, between),
		NewCode(gateway).prove(byDevice, gateway, device),
	} {
		if good.equal(other) {
			t.Error("a proof can be used again")
		}
	}
}
