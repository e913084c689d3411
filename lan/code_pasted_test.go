package lan

import (
	"strings"
	"testing"

	"github.com/porch-backup/porch/internal/identity"
)

func TestACodeIsFoundInWhatWasPasted(t *testing.T) {
	code := NewCode(identity.Key{1})
	for _, around := range []string{
		"@.", `"@"`, "'@'", "“@”.", "`@`", "(@)", "**@**", "Pairing code: @", "Porch code: @, good for 10 minutes", "porch setup --code @",
	} {
		for _, dash := range []string{"-", " – ", "\u2212", "_", ""} {
			text := strings.Replace(around, "@", strings.ReplaceAll(code.String(), "-", dash), 1)
			if got, err := ParseCode(text); err != nil || got != code {
				t.Errorf("%q gives %v, %v", text, got, err)
			}
		}
	}
}
