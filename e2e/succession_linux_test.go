package e2e_test

import (
	"testing"

	"github.com/porch-backup/porch/agent/status"
	"github.com/porch-backup/porch/internal/lab"
	"github.com/porch-backup/porch/internal/lab/need"
	"github.com/porch-backup/porch/internal/lab/netlab"
	"github.com/porch-backup/porch/wan"
)

func TestHomesBehindNATsElectTheOneThatCanBeDialled(t *testing.T) {
	need.Time(t)
	t.Parallel()
	internet := netlab.New(t)
	start := func(name string, kind netlab.Kind) *house {
		return startHouse(t, internet, name, kind, "--redundancy", "1/2", "--gone-after", "2m")
	}
	founder := start("founder", netlab.Public)
	// The dialable home joins last, so its number does not speak for it.
	hidden, other, dialable := start("hidden", netlab.Cone), start("other", netlab.Cone), start("dialable", netlab.Public)
	for _, h := range []*house{hidden, other, dialable} {
		h.Join(founder.Invite())
	}
	for _, h := range []*house{hidden, other, dialable} {
		h.Await("it sees all the others", func(s status.Status) bool { return s.Circle.HomesOnline == 3 })
	}
	dialable.Await("it knows that it can be dialled", func(s status.Status) bool { return s.WAN.NAT == wan.NATNone })

	founder.Erase()
	if host := awaitCoordinator(t, hidden.Home, other.Home, dialable.Home); host != dialable.Home {
		t.Fatalf("%s coordinates", host.Name)
	}
	newcomer := start("newcomer", netlab.Cone)
	newcomer.Join(hidden.Invite())
	newcomer.laptop().Porch("backup", lab.Folder(t, 2, 50_000), "--wait", "safe").OK()
}
