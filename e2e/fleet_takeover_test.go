package e2e_test

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"testing"

	"github.com/porch-backup/porch/agent"
	"github.com/porch-backup/porch/agent/status"
	"github.com/porch-backup/porch/coordinator/admin"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/lab"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan/circle"
)

func knows(id model.HomeID) func(status.Status) bool {
	return func(s status.Status) bool {
		return slices.ContainsFunc(s.Circle.Members, func(m status.Home) bool { return m.ID == id })
	}
}

func knowsRoot(s status.Status) bool {
	address, _ := circle.ParseTicket(s.Circle.Address)
	return !address.Root.IsZero()
}

func coordinated(homes int) func(status.Status) bool {
	return func(s status.Status) bool {
		return s.Circle.Coordinated && !s.Circle.Refused && s.Circle.HomesOnline == homes-1
	}
}

func TestFleetStolenHostLosesItsPowersWhenItsHomeRecovers(t *testing.T) {
	t.Parallel()
	c := lab.NewCircle(t, lab.Spec{Homes: 4, InProcess: true, Flags: []string{"--redundancy", "1/3"}})
	stolen, victim, away := c.Host, c.Homes[0], c.Homes[1]
	hosts, victims := stolen.Pair("laptop"), victim.Pair("laptop")
	hostsNames, victimsNames := hosts.Store(2, 50_000), victims.Store(2, 50_000)
	hosts.Reach(archive.Safe)
	victims.Reach(archive.Safe)
	for _, h := range c.Homes {
		h.Await("it knows the circle's root", knowsRoot)
	}
	ticket, id := c.Homes[2].Invite(), victim.Status().Circle.Me

	// The thief puts one home out before the recovery, and another misses that.
	away.Stop()
	lab.Command(stolen, agent.CallRemove, id)
	c.Homes[2].Await("it has heard", func(s status.Status) bool { return s.Circle.Homes == 2 })
	stolen.Stop()
	next, recovered := takeOver(t, hosts, ticket, "--redundancy", "1/3")
	next.Await("it coordinates", coordinated(2))

	// The stolen gateway is started where it hears no news, and signs on.
	c.Homes[2].Stop()
	victim.Stop()
	next.Stop()
	stolen.Start()
	accomplice := c.NewHome().Start()
	accomplice.Join(stolen.Invite())
	away.Start().Await("it follows the thief", knows(accomplice.Status().Circle.Me))
	next.Start()
	c.Homes[2].Start()
	away.Await("it has come over", func(s status.Status) bool { return coordinated(3)(s) && !knows(accomplice.Status().Circle.Me)(s) })
	if knows(accomplice.Status().Circle.Me)(next.Status()) {
		t.Error("the new host has taken the thief's home in")
	}

	victim.Start().Await("it has the new host", func(s status.Status) bool { return s.Circle.Refused && s.Fleet.Master == nil })
	victim.Join(next.Invite())
	if s := victim.Await("it is back", coordinated(4)); s.Circle.Me != id {
		t.Errorf("home %d came back as %d", id, s.Circle.Me)
	}
	recovered.Verify(hostsNames)
	victim.Erase()
	_, again := takeOver(t, victims, ticket)
	again.Verify(victimsNames)
}

func TestARecoveredHostFindsAHomeThatNobodyElseCanTell(t *testing.T) {
	t.Parallel()
	c := lab.NewCircle(t, lab.Spec{Homes: 3, InProcess: true, Flags: []string{"--redundancy", "1/2"}})
	guide, away, hosts := c.Homes[0], c.Homes[1], c.Host.Pair("laptop")
	hosts.Store(1, 50_000)
	hosts.Reach(archive.Safe)
	for _, h := range c.Homes {
		h.Await("it knows the circle's root", knowsRoot)
	}
	address := guide.Status().Circle.Address
	away.Stop()
	c.Host.Erase()
	next, _ := takeOver(t, hosts, address, "--redundancy", "1/2")
	guide.Erase()
	next.Await("it is alone", coordinated(1))
	away.Start().Await("it has the new host", coordinated(2))
}

func TestHomesThatARecoveredHostNeverHeardOfKeepTheirBackups(t *testing.T) {
	t.Parallel()
	c := lab.NewCircle(t, lab.Spec{Homes: 2, InProcess: true, Flags: []string{"--redundancy", "1/2", "--offer", "0"}})
	stale, hosts := c.Homes[0], c.Host.Pair("laptop")
	address := stale.Await("it knows the circle's root", knowsRoot).Circle.Address
	stale.Stop()
	late := []*lab.Home{c.Add("--offer", "1GB"), c.Add("--offer", "1GB"), c.Add("--offer", "1GB")}
	laptop := late[0].Pair("laptop")
	names := laptop.Store(2, 50_000)
	laptop.Reach(archive.Safe)
	c.Host.Erase()
	for _, h := range late {
		h.Stop()
	}
	lab.Empty(t, filepath.Join(late[0].BufferDir, "archives"))

	stale.Start()
	next := c.NewHome().Start()
	if _, err := next.TakeOver(hosts.Secret, address, "laptop"); !errors.Is(err, wire.NotFound) {
		t.Fatalf("recovering a home that has no backups gave %v", err)
	}
	next.Await("it coordinates", coordinated(2))
	for _, h := range late {
		id := h.Start().Status().Circle.Me
		if h.Join(next.Invite()); h.Status().Circle.Me != id {
			t.Errorf("home %d came back as %d", id, h.Status().Circle.Me)
		}
	}
	laptop.Verify(names)
}

func TestFleetRekeyShutsOutALeakedKey(t *testing.T) {
	t.Parallel()
	c := lab.NewCircle(t, lab.Spec{Homes: 3, InProcess: true, Standalone: true, Flags: []string{"--redundancy", "1/2"}})
	laptop := c.Homes[0].Pair("laptop")
	names := laptop.Store(2, 50_000)
	laptop.Reach(archive.Safe)
	leak, root := filepath.Join(t.TempDir(), "leak"), filepath.Join(t.TempDir(), "root.key")
	if err := os.Rename(filepath.Join(c.Coordinator.StateDir, "root.key"), root); err != nil {
		t.Fatal(err)
	}
	c.Coordinator.Run("backup", leak).OK()
	c.Coordinator.Run("rekey", root).Fails(1, "stop the coordinator first")
	c.Coordinator.Process.Stop().OK()
	c.Coordinator.Run("rekey", filepath.Join(c.Coordinator.StateDir, "node.key")).Fails(1, "is not the root key")
	c.Coordinator.Run("rekey", root).OK()
	c.Coordinator.Start().Run("policy", fleetFile(t, "config porch 'locked'\n option offer 1GB\n")).OK()
	awaitFleet(t, c.Coordinator, "all follow the new key", func(s admin.Status) bool { return s.Term > 1 && s.PolicyApplied == 3 && s.Groups >= 3 })
	c.Coordinator.Process.Stop().OK()

	// The leaked backup is run in its place, with the node's key and address too.
	thief := lab.NewCoordinator(t)
	thief.Listen = c.Coordinator.Listen
	thief.Run("restore", leak).OK()
	thief.Start().Run("remove", strconv.Itoa(int(c.Homes[1].Status().Circle.Me))).OK()
	since := awaitFleet(t, thief, "the gateways call", func(s admin.Status) bool { return s.HomesOnline == 2 }).Heartbeats
	awaitFleet(t, thief, "and again", func(s admin.Status) bool { return s.Heartbeats > since+8 })
	if s := c.Homes[0].Status(); len(s.Circle.Members) != 2 || s.Circle.Coordinated || s.Held.OfferBytes != 1e9 {
		t.Errorf("a gateway follows the old key: %+v", s.Circle)
	}
	thief.Process.Stop().OK()

	c.Coordinator.Start()
	c.Add().Await("a new home has a group", grouped)
	c.Homes[0].Erase()
	_, recovered := takeOver(t, laptop, c.Ticket) // from before the new key
	recovered.Verify(names)
}

func TestFleetHomeClaimedAndBurntWithNoCoordinatorIsFoundByItLater(t *testing.T) {
	t.Parallel()
	c := lab.NewCircle(t, lab.Spec{Homes: 3, InProcess: true, Standalone: true, Flags: []string{"--redundancy", "1/2"}})
	c.Homes[0].Await("it has a group", grouped)
	c.Coordinator.Process.Stop().OK()
	laptop := c.Homes[0].Pair("laptop")
	names := laptop.Store(2, 50_000)
	laptop.Reach(archive.Safe)
	c.Homes[0].Erase()

	awaitFleet(t, c.Coordinator.Start(), "the holders have told of the claim", func(s admin.Status) bool { return s.Members[0].Generation == 1 })
	next, recovered := takeOver(t, laptop, c.Ticket)
	recovered.Verify(names)
	next.Await("it is accepted", coordinated(3))
}

func TestFleetTwoRecoveriesThatTieEndWithOneGateway(t *testing.T) {
	t.Parallel()
	c := lab.NewCircle(t, lab.Spec{Homes: 3, InProcess: true, Standalone: true, Flags: []string{"--redundancy", "1/2"}})
	laptop := c.Homes[0].Pair("laptop")
	names := laptop.Store(1, 50_000)
	laptop.Reach(archive.Safe)
	c.Coordinator.Process.Stop().OK()
	c.Homes[0].Erase()
	c.Homes[1].Stop()
	c.Homes[2].Stop()
	clients := map[*lab.Home]*lab.Client{}
	for _, holder := range c.Homes[1:] {
		next, client := takeOver(t, laptop, holder.Start().Status().Circle.Address)
		clients[next] = client
		next.Stop()
		holder.Stop()
	}
	c.Coordinator.Start()
	c.Homes[1].Start()
	c.Homes[2].Start()
	var winner []*lab.Home
	for next := range clients {
		next.Start()
	}
	lab.Eventually(t, func() error {
		winner = nil
		for next := range clients {
			if s := next.Status(); !s.Circle.Refused && s.Gateway.Generation == 2 {
				winner = append(winner, next)
			}
		}
		return lab.Unless(len(winner) == 1 && coordinated(3)(winner[0].Status()), "%d gateways act for the home", len(winner))
	})
	clients[winner[0]].Verify(names)
	clients[winner[0]].Store(1, 50_000)
	clients[winner[0]].Reach(archive.Safe) // so both holders accept it
}

func TestFleetRemovedHomeKeepsItsBlocksWhileItAsks(t *testing.T) {
	t.Parallel()
	short := []string{"--gone-after", "6s"}
	c := lab.NewCircle(t, lab.Spec{Homes: 3, InProcess: true, Standalone: true, Flags: append(short, "--redundancy", "1/2"), CoordinatorFlags: short})
	alive, gone, holder := c.Homes[0], c.Homes[1], c.Homes[2]
	for archives, h := range map[int]*lab.Home{1: alive, 2: gone} {
		laptop := h.Pair("laptop")
		laptop.Store(archives, 20_000)
		laptop.Reach(archive.Safe)
	}
	id, other := alive.Status().Circle.Me, gone.Status().Circle.Me
	c.Coordinator.Run("revoke", strconv.Itoa(int(id))).OK() // so that its calls are refused too
	c.Coordinator.Run("remove", strconv.Itoa(int(id))).OK()
	gone.Erase()
	c.Coordinator.Run("remove", strconv.Itoa(int(other))).OK()
	if held := holder.Await("the home that is gone has had its time", func(s status.Status) bool { return s.Held.Blocks < 2 }).Held; held.Blocks != 1 {
		t.Fatalf("the holder has %+v", held)
	}
	lab.Command(holder, agent.CallRemove, id)
	holder.Await("it lets the other go too", func(s status.Status) bool { return s.Held.Blocks == 0 && s.Held.TrashBytes > 0 })
}
