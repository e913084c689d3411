package e2e_test

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/porch-backup/porch/agent/status"
	"github.com/porch-backup/porch/coordinator"
	"github.com/porch-backup/porch/coordinator/admin"
	"github.com/porch-backup/porch/coordinator/daemon"
	"github.com/porch-backup/porch/coordinator/etcd/etcdtest"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/lab"
	"github.com/porch-backup/porch/wan/circle"
)

// awaitFleet waits until a coordinator's status is as described.
func awaitFleet(t testing.TB, c *lab.Coordinator, described string, is func(admin.Status) bool) (s admin.Status) {
	t.Helper()
	lab.Eventually(t, func() (err error) {
		if s, err = daemon.Connect(daemon.Config{StateDir: c.StateDir}).Status(t.Context()); err != nil {
			return err
		}
		return lab.Unless(is(s), "until %s: %+v %+v", described, s.Fleet, s.Depot)
	})
	return s
}

// enrol starts gateways in this process that join by their settings alone.
func enrol(t testing.TB, count int, flags ...string) (homes []*lab.Home) {
	t.Helper()
	for i := range count {
		h := lab.NewHome(t, fmt.Sprint("home", i), flags...)
		h.InProcess = true
		h.Launch()
		homes = append(homes, h)
	}
	return homes
}

func grouped(s status.Status) bool { return s.Protection.N > 0 && s.Circle.Coordinated }

// takeOver recovers a client's home to a new gateway.
func takeOver(t *testing.T, old *lab.Client, ticket string, flags ...string) (*lab.Home, *lab.Client) {
	t.Helper()
	h := lab.NewHome(t, "replacement", flags...)
	h.InProcess = true
	c, err := h.Start().TakeOver(old.Secret, ticket, "laptop")
	if err != nil {
		t.Fatal(err)
	}
	return h, c
}

// tier is three coordinators on a three-member etcd, with five homes.
type tier struct {
	testing.TB
	etcd         *etcdtest.Cluster
	coordinators []*lab.Coordinator
	keys         []identity.Key
	homes        []*lab.Home
	ticket       string
}

func newTier(t testing.TB, heartbeat time.Duration) *tier {
	f := &tier{TB: t, etcd: etcdtest.Start(t, 3)}
	for range 3 {
		c := lab.NewCoordinator(t, append(f.etcd.Flags(), "--heartbeat", heartbeat.String())...).Start()
		all := awaitFleet(t, c, "it runs", func(admin.Status) bool { return true }).Coordinators
		f.coordinators = append(f.coordinators, c)
		f.keys = append(f.keys, all[slices.IndexFunc(all, func(c coordinator.CoordinatorStatus) bool { return c.Self })].Key)
	}
	f.ticket = f.coordinators[2].Run("invite", "--uses", "100").OK()
	f.homes = enrol(t, 5, "--join", f.ticket, "--redundancy", "2/3")
	f.awaitWhole()
	return f
}

// awaitWhole waits until every gateway is with the coordinator that its number hashes to.
func (f *tier) awaitWhole() {
	f.Helper()
	ticket, _ := circle.ParseTicket(f.ticket)
	for _, h := range f.homes {
		h.Await("it is with its master", func(s status.Status) bool {
			return grouped(s) && s.Fleet.Master != nil && *s.Fleet.Master == circle.Rank(s.Circle.Me, ticket.Coordinators)[0].Key
		})
	}
}

// kill kills a coordinator and a member of etcd. It returns how long it took until
// both others had divided all groups between them, and had every gateway.
func (f *tier) kill(i int) time.Duration {
	f.Helper()
	began := time.Now()
	f.coordinators[i].Process.Kill()
	f.etcd.Kill(i)
	for _, j := range []int{(i + 1) % 3, (i + 2) % 3} {
		awaitFleet(f, f.coordinators[j], "every group has a master", func(s admin.Status) bool {
			return s.StoreFault == "" && s.Groups >= len(f.homes) && !slices.ContainsFunc(s.Members, func(h coordinator.HomeStatus) bool { return h.Master == f.keys[i] })
		})
	}
	for _, h := range f.homes {
		h.Await("it has another master", func(s status.Status) bool { return s.Fleet.Master != nil && *s.Fleet.Master != f.keys[i] })
	}
	return time.Since(began)
}

func (f *tier) revive(i int) {
	f.etcd.Revive(i)
	f.coordinators[i].Start()
}

func TestFleetOutlivesAnyCoordinatorAndEtcdMemberAndThenAllOfThem(t *testing.T) {
	t.Parallel()
	f := newTier(t, time.Second)
	laptop := f.homes[0].Pair("laptop")
	var names []archive.Name
	for i := range f.coordinators {
		names = append(names, laptop.Store(6, 400_000)...) // and these are on their way
		t.Logf("without coordinator %d, every group had a master after %v", i, f.kill(i))
		names = append(names, laptop.Store(2, 400_000)...)
		// A group for a new home proves that the others can still make changes.
		f.homes = append(f.homes, enrol(t, 1, "--join", f.ticket, "--redundancy", "2/3")...)
		f.homes[len(f.homes)-1].Await("it has a group", grouped)
		laptop.Reach(archive.Safe)
		f.revive(i)
	}
	f.awaitWhole()
	for _, c := range f.coordinators {
		awaitFleet(t, c, "all is well", func(s admin.Status) bool { return s.HomesOnline == 8 && s.Groups == 8 && s.GroupsAtRisk == 0 })
	}

	for i, c := range f.coordinators {
		c.Process.Kill()
		f.etcd.Kill(i)
	}
	names = append(names, laptop.Store(2, 400_000)...)
	laptop.Reach(archive.Safe)
	f.homes[0].Erase()
	_, recovered := takeOver(t, laptop, f.homes[1].Status().Circle.Address)
	recovered.Verify(names)
}

// BenchmarkFleetFailover gives the worst of killing each coordinator in turn, each
// with a member of etcd.
func BenchmarkFleetFailover(b *testing.B) {
	const heartbeat = 5 * time.Second
	f := newTier(b, heartbeat)
	var worst time.Duration
	for b.Loop() {
		for i := range f.coordinators {
			worst = max(worst, f.kill(i))
			f.revive(i)
			f.awaitWhole()
		}
	}
	b.ReportMetric(float64(worst)/float64(heartbeat), "heartbeats")
}

func TestFleetWithoutCoordinatorRecoversAHomeThroughAMemberThatNeverKnewIt(t *testing.T) {
	t.Parallel()
	c := lab.NewCoordinator(t, "--small-circle", "1").Start()
	homes := enrol(t, 12, "--join", c.Run("invite", "--uses", "12").OK(), "--redundancy", "1/2")
	for _, h := range homes {
		h.Await("it has a group", grouped)
	}
	// The home that knows the fewest others is sure to have a stranger.
	sizes := map[*lab.Home]int{}
	for _, h := range homes {
		sizes[h] = len(h.Status().Circle.Members)
	}
	owner := slices.MinFunc(homes, func(a, b *lab.Home) int { return sizes[a] - sizes[b] })
	laptop := owner.Pair("laptop")
	names := laptop.Store(2, 100_000)
	laptop.Reach(archive.Safe)
	// Signposts are renewed within ten heartbeats.
	since := awaitFleet(t, c, "the home is claimed", func(s admin.Status) bool {
		return slices.ContainsFunc(s.Members, func(h coordinator.HomeStatus) bool { return h.Generation == 1 })
	}).Heartbeats
	fleet := awaitFleet(t, c, "all have signposts", func(s admin.Status) bool { return s.Heartbeats > since+20*12 })
	c.Process.Stop().OK()

	me := owner.Status().Circle.Me
	groups := fleet.Members[me-1].Groups
	current := groups[len(groups)-1]
	id, _ := strconv.ParseUint(current.ID, 16, 64)
	deputies := circle.Group{ID: block.GroupID(id), Slots: []circle.Slot{{Holder: current.Holders[0]}, {Holder: current.Holders[1]}}}.Deputies()
	owner.Await("the first deputy acts as master, and all are found", func(s status.Status) bool {
		return s.Fleet.ActingMaster == deputies[0] && s.Circle.HomesOnline == len(s.Circle.Members)
	})
	names = append(names, laptop.Store(2, 100_000)...)
	laptop.Reach(archive.Safe)
	owner.Erase()
	stranger := slices.IndexFunc(homes, func(h *lab.Home) bool {
		return h != owner && !slices.ContainsFunc(h.Status().Circle.Members, func(m status.Home) bool { return m.ID == me })
	})
	if stranger < 0 {
		t.Fatal("every home knows the owner")
	}
	ticket, _ := circle.ParseTicket(homes[stranger].Status().Circle.Address)
	ticket.Members, ticket.Coordinators = ticket.Members[:1], nil
	_, recovered := takeOver(t, laptop, ticket.String())
	recovered.Verify(names)
	recovered.Store(1, 100_000)
	recovered.Reach(archive.Safe)
}

func TestFleetMovesToEtcdAndComesBackFromABackup(t *testing.T) {
	t.Parallel()
	cluster, c := etcdtest.Start(t, 1), lab.NewCoordinator(t).Start()
	ticket, file := c.Run("invite", "--uses", "4").OK(), filepath.Join(t.TempDir(), "circle.backup")
	homes := enrol(t, 2, "--join", ticket)
	before := awaitFleet(t, c, "both have groups", func(s admin.Status) bool { return s.Groups == 2 })
	migrate := append([]string{"migrate"}, cluster.Flags()...)
	c.Run(migrate...).Fails(1, "stop the coordinator first")
	c.Process.Stop().OK()
	c.Run(append([]string{"run", "--listen", c.Listen}, cluster.Flags()...)...).Fails(1, "migrate")
	c.Run(migrate...).OK()
	c.Run("run", "--listen", c.Listen).Fails(1, "kept in etcd")
	c.Flags = cluster.Flags()
	c.Start().Run("backup", file).OK()
	homes = append(homes, enrol(t, 1, "--join", ticket)...)
	homes[2].Await("it has a group", grouped)
	c.Process.Kill()

	// The data centre is lost, and the backup is older than the third home.
	whole, err := os.ReadFile(file)
	if err = errors.Join(err, os.WriteFile(file+".cut", whole[:len(whole)-3], 0o600)); err != nil {
		t.Fatal(err)
	}
	next := lab.NewCoordinator(t)
	next.Listen = c.Listen
	next.Run("restore", file+".cut").Fails(1, "cut short")
	next.Run("restore", file).OK()
	next.Run("restore", file).Fails(1, "has a circle already")
	next.Start()
	enrol(t, 1, "--join", ticket)
	awaitFleet(t, next, "all four are there", func(s admin.Status) bool { return s.Circle == before.Circle && s.HomesOnline == 4 })
	if out := next.Run("tickets").OK(); !strings.Contains(out, "3 of 4") {
		t.Errorf("the tickets are:\n%s", out)
	}
}
