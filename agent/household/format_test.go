package household

import (
	"reflect"
	"testing"

	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/lab/pinned"
)

func TestTheFirstReleasesHouseholdOpens(t *testing.T) {
	secret, gateway := identity.Secret{1}, identity.Key{2}
	home, _ := secret.Home()
	pinned.File(t, "home", func(dir string) error {
		h, err := Open(dir, gateway)
		if err != nil {
			return err
		}
		if c := h.Claim(); c == nil || !reflect.DeepEqual(c.Home, home) || c.Warrant != secret.Warrant(gateway, 3) || c.SealKey != secret.SealKey() {
			t.Errorf("the claim is %+v", c)
		}
		if want := []Device{{Key: identity.Key{4}, Vault: "laptop", Offer: 5}}; !reflect.DeepEqual(h.Devices(), want) {
			t.Errorf("the devices are %+v", h.Devices())
		}
		return nil
	})
}
