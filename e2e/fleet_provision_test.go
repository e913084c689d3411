package e2e_test

import (
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/porch-backup/porch/agent/status"
	"github.com/porch-backup/porch/coordinator/admin"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/lab"
)

func fleetFile(t *testing.T, text string) string {
	path := filepath.Join(t.TempDir(), "porch")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func complains(words string) func(status.Status) bool {
	return func(s status.Status) bool { return strings.Contains(strings.Join(s.Problems, "\n"), words) }
}

func TestFleetEnrolsTwentyFromOneFileAndRefusesTheNext(t *testing.T) {
	t.Parallel()
	c := lab.NewCoordinator(t, "--heartbeat", "2s").Start()
	file := fleetFile(t, "config porch 'main'\n\toption join '"+c.Run("invite", "--uses", "20", "--expires", "365d", "--note", "pilot").OK()+"'\n")
	c.Process.Stop().OK()
	homes := enrol(t, 20, "--config", file)
	homes[0].Await("it has tried", complains("does not answer"))
	awaitFleet(t, c.Start(), "all have enrolled", func(s admin.Status) bool { return s.HomesOnline == 20 })
	enrol(t, 1, "--config", file)[0].Await("it is refused", complains("used 20 times, which is its limit"))
	if list := lab.JSON[admin.Tickets](c.Run("tickets", "--json")).Tickets; len(list) != 1 || list[0].Used != 20 || list[0].Note != "pilot" {
		t.Errorf("the tickets are %+v", list)
	}

	second := c.Run("invite", "--uses", "5").OK()
	c.Run("revoke-ticket", second).OK()
	enrol(t, 1, "--join", second)[0].Await("it is refused", complains("the ticket was revoked"))
}

func TestFleetPolicyYieldsToTheHomeUnlessLocked(t *testing.T) {
	t.Parallel()
	c := lab.NewCircle(t, lab.Spec{Homes: 3, InProcess: true, Standalone: true})
	plain, own := c.Homes[0], c.Add("--redundancy", "auto", "--monthly-cap", "9GB")
	c.Coordinator.Run("policy", fleetFile(t, "config porch 'locked'\n option keep_deleted 1s\n")).Fails(2, "line 2: keep_deleted: a policy cannot set that")
	c.Coordinator.Run("policy", fleetFile(t, `
config porch 'default'
	option redundancy '2/3'
	option monthly_cap '5GB'
config porch 'locked'
	option offer '1GB'
`)).OK()
	awaitFleet(t, c.Coordinator, "all have applied it", func(s admin.Status) bool { return s.PolicyApplied == 4 })
	plain.Await("the policy holds", func(s status.Status) bool {
		return s.Protection.K == 2 && s.Protection.N == 3 && s.Held.OfferBytes == 1e9 && len(s.Fleet.Rules) == 3
	})
	own.Await("only the locked rule holds", func(s status.Status) bool {
		return s.Protection.K == 1 && s.Protection.N == 2 && s.Held.OfferBytes == 1e9 && len(s.Fleet.Rules) == 1
	})

	// A rate takes hold at once, holds with no coordinator, and can be lifted.
	c.Coordinator.Run("policy", fleetFile(t, "config porch 'locked'\n option upload_rate off\n")).OK()
	plain.Await("the offer is its own again", func(s status.Status) bool { return s.Held.OfferBytes == 4e9 })
	c.Coordinator.Process.Stop().OK()
	plain.Stop()
	if held := plain.Start().Await("it sends nothing", func(s status.Status) bool { return s.WAN.Held != "" }).WAN.Held; !strings.Contains(held, "upload_rate") {
		t.Errorf("transfers are held because %q", held)
	}
	c.Coordinator.Start().Run("policy", fleetFile(t, "config porch 'default'\n")).OK()
	plain.Await("it sends again", func(s status.Status) bool { return s.WAN.Held == "" })
}

func TestFleetRevokesAGatewayAndKeepsItsHome(t *testing.T) {
	t.Parallel()
	c := lab.NewCircle(t, lab.Spec{Homes: 4, InProcess: true, Standalone: true, Flags: []string{"--redundancy", "1/2"}})
	stolen := c.Homes[0]
	laptop := stolen.Pair("laptop")
	names := laptop.Store(2, 100_000)
	laptop.Reach(archive.Safe)
	id := stolen.Status().Circle.Me
	c.Coordinator.Run("revoke", strconv.Itoa(int(id))).OK()
	stolen.Await("it is refused", complains("revoked this gateway"))
	stolen.Porchd("join", c.Invite()).Fails(1, "revoked this gateway")
	for _, h := range c.Homes[1:] {
		h.Await("it holds nothing for others", func(s status.Status) bool {
			return grouped(s) && slices.IndexFunc(s.Circle.Members, func(m status.Home) bool { return m.ID == id && m.Holder }) < 0
		})
	}
	replacement, recovered := takeOver(t, laptop, c.Ticket)
	recovered.Verify(names)
	replacement.Await("it is accepted", grouped)
}
