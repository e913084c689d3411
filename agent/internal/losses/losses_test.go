package losses

import (
	"strings"
	"testing"

	"github.com/porch-backup/porch/agent/status"
	"github.com/porch-backup/porch/internal/identity"
)

// justPaired is a gateway that a computer has claimed, with only its key stored.
func justPaired() status.Status {
	var s status.Status
	s.Gateway.Home = &identity.Key{}
	s.Vaults = []status.Vault{{Name: "laptop", Paired: true, Archives: 1}}
	s.Protection.Stages.Buffered = 300
	return s
}

func TestWhatAResetWouldEnd(t *testing.T) {
	if s := justPaired(); MayHoldData(s, true) || strings.Contains(strings.Join(OfReset(s, true), " "), "for good") {
		t.Errorf("pairing alone counts as data: %q", OfReset(s, true))
	}
	for want, edit := range map[string]func(*status.Status){
		"300 B of the backups is not offsite": func(s *status.Status) { s.Vaults[0].Archives = 2 },
		"5 MB of the backups was sent":        func(s *status.Status) { s.Vaults[0].LastSnapshot, s.Protection.Stages.Safe = 1, 5e6 },
		"may be lost for good":                func(s *status.Status) { s.Vaults[0].LastSnapshot, s.Protection.UnknownBytes = 1, 9 },
		"trash is emptied":                    func(s *status.Status) { s.Vaults[0].TrashBytes = 1 },
		"still learning":                      func(s *status.Status) { s.Protection.Partial = true },
		"Other homes lose the 2 MB":           func(s *status.Status) { s.Held.OnDevicesBytes = 2e6 },
		"loses its coordinator":               func(s *status.Status) { s.Circle.Hosting, s.Circle.Homes = true, 1 },
	} {
		s := justPaired()
		edit(&s)
		if said := strings.Join(OfReset(s, true), " "); !MayHoldData(s, true) || !strings.Contains(said, want) {
			t.Errorf("holds data: %v, and says %q; want %q", MayHoldData(s, true), said, want)
		}
	}
}

func TestADiskThatCannotBeReadMayHoldData(t *testing.T) {
	if s := justPaired(); !MayHoldData(s, false) || !strings.Contains(OfReset(s, false)[0], "not erased") {
		t.Errorf("without its disk: %q", OfReset(s, false))
	}
	if MayHoldData(status.Status{}, false) {
		t.Error("a gateway that was never used holds data")
	}
}
