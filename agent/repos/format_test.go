package repos

import (
	"crypto/x509"
	"encoding/pem"
	"os"
	"testing"

	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/lab/pinned"
)

func TestTheFirstReleasesCredentialsAndCertificateStillHold(t *testing.T) {
	saved, _ := pem.Decode(must(os.ReadFile("testdata/version1/certificate.pem")))
	trusted := must(x509.ParseCertificate(saved.Bytes))
	pinned.File(t, "restic", func(dir string) error {
		r, err := Open(Config{StateDir: dir, Gateway: identity.Seed{1}.Signer()})
		if err != nil {
			return err
		}
		for _, want := range []Credential{
			{ID: "first", Repository: "nas", AppendOnly: true, Host: "router.lan", Made: 2}, {ID: "second", Repository: "laptop", Incomplete: true},
		} {
			if got, _ := r.keyring.find(want.ID, "password"); got != want {
				t.Errorf("got %+v, want %+v", got, want)
			}
		}
		if now := r.authority.certificate; now.CheckSignatureFrom(trusted) != nil || now.Subject.String() != trusted.Subject.String() {
			t.Error("restic would no longer trust the gateway")
		}
		return nil
	})
}
