package losses

import (
	"strings"
	"testing"

	"github.com/porch-backup/porch/agent/status"
	"github.com/porch-backup/porch/internal/identity"
)

// justPaired is a gateway that a computer has claimed, with only its key stored.
func justPaired() Gateway {
	s := Gateway{EraseDisk: true}
	s.Gateway.Home = &identity.Key{}
	s.Vaults = []status.Vault{{Name: "laptop", Paired: true, Archives: 1}}
	s.Protection.Stages.Buffered = 300
	return s
}

func TestWhatAResetWouldEnd(t *testing.T) {
	if s := justPaired(); MayHoldData(s) || strings.Contains(strings.Join(OfReset(s), " "), "for good") {
		t.Errorf("pairing alone counts as data: %q", OfReset(s))
	}
	for want, edit := range map[string]func(*Gateway){
		"300 B of the backups is not offsite": func(s *Gateway) { s.Vaults[0].Archives = 2 },
		"5 MB of the backups was sent":        func(s *Gateway) { s.Vaults[0].LastSnapshot, s.Protection.Stages.Safe = 1, 5e6 },
		"may be lost for good":                func(s *Gateway) { s.Vaults[0].LastSnapshot, s.Protection.UnknownBytes = 1, 9 },
		"trash is emptied":                    func(s *Gateway) { s.Vaults[0].TrashBytes = 1 },
		"may be the last":                     func(s *Gateway) { s.KeepsAlbums = true },
		"still learning":                      func(s *Gateway) { s.Protection.Partial = true },
		"Other homes lose the 2 MB":           func(s *Gateway) { s.Held.OnDevicesBytes = 2e6 },
		"loses its coordinator":               func(s *Gateway) { s.Circle.Hosting, s.Circle.Homes = true, 1 },
	} {
		s := justPaired()
		edit(&s)
		if said := strings.Join(OfReset(s), " "); !MayHoldData(s) || !strings.Contains(said, want) {
			t.Errorf("holds data: %v, and says %q; want %q", MayHoldData(s), said, want)
		}
	}
}

func TestADiskThatCannotBeReadMayHoldData(t *testing.T) {
	s := justPaired()
	s.EraseDisk = false
	if !MayHoldData(s) || !strings.Contains(OfReset(s)[0], "not erased") {
		t.Errorf("without its disk: %q", OfReset(s))
	}
	if MayHoldData(Gateway{}) {
		t.Error("a gateway that was never used holds data")
	}
}
