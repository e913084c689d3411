package web

import (
	"testing"

	"github.com/rs/zerolog"

	"github.com/porch-backup/porch/internal/lab/pinned"
)

func TestTheFirstReleasesPasswordStillOpensThePage(t *testing.T) {
	pinned.File(t, accountFile, func(dir string) error {
		a, err := openAccount(dir, zerolog.Nop())
		if err == nil && (!a.isPassword("swordfish") || a.saved.Load().ReadToken != "token") {
			t.Errorf("the account is %+v", a.saved.Load())
		}
		return err
	})
}
