package coordinator

import (
	"errors"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan/circle"
)

var twoOfThree = model.Code{K: 2, N: 3}

// masters returns each home's master, on which all the nodes must agree.
func (w *world) masters(homes int, nodes ...*node) (masters []identity.Key) {
	w.Helper()
	for _, n := range nodes {
		s := n.Status()
		var mine []identity.Key
		for _, h := range s.Members {
			mine = append(mine, h.Master)
		}
		if s.HomesOnline != homes || s.Groups != homes || masters != nil && !slices.Equal(masters, mine) {
			w.Fatalf("a coordinator has %d homes online and %d groups, with the masters\n%v, and another has\n%v", s.HomesOnline, s.Groups, mine, masters)
		}
		masters = mine
	}
	return masters
}

func TestGroupsGoToTheirBackupWithinTwoHeartbeatsAndComeBack(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t)
		nodes := w.startMany(3)
		w.enrol(nodes[2], 40, twoOfThree)
		time.Sleep(3*beat + time.Second)
		before, homes, dead := w.masters(40, nodes...), nodes[1].Status().Members, nodes[0].self
		if !slices.Contains(before, dead) {
			t.Fatal("a coordinator of three is the master of none of 40 homes")
		}
		nodes[0].stop()
		time.Sleep(2 * beat)
		for i, master := range w.masters(40, nodes[1:]...) {
			if want := map[bool]identity.Key{true: homes[i].Backup, false: before[i]}[before[i] == dead]; master != want {
				t.Errorf("home %d went from %s to %s, not to %s", homes[i].ID, before[i], master, want)
			}
		}
		time.Sleep(10 * beat)
		nodes[0] = w.start(dead)
		time.Sleep(4 * beat)
		if after := w.masters(40, nodes...); !slices.Equal(after, before) {
			t.Errorf("the masters were %v, and are %v", before, after)
		}
		for _, h := range nodes[0].Status().Members {
			if h.Availability < model.PriorAvailability {
				t.Errorf("home %d was blamed for its coordinator's absence", h.ID)
			}
		}
	})
}

func TestACoordinatorWithoutItsStoreHandsOnItsGroupsAndGateways(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t)
		nodes := w.startMany(2)
		gateways := w.enrol(nodes[1], 30, twoOfThree)
		time.Sleep(3 * beat)
		nodes[0].link.cut.Store(true)
		time.Sleep(beat)
		if slices.Contains(w.masters(30, nodes...), nodes[0].self) || nodes[0].Fit() {
			t.Error("it is still a master")
		}
		g := gateways[0]
		if pulse, err := nodes[0].heartbeat(t.Context(), g.key, circle.Heartbeat{Report: g.report}); err != nil || pulse.Master == nil || *pulse.Master != nodes[1].self {
			t.Errorf("a gateway is sent to %v, with %v", pulse.Master, err)
		}
		if _, err := nodes[0].Invite(t.Context(), circle.DefaultInvite()); !errors.Is(err, wire.Unavailable) {
			t.Errorf("a ticket without a store gave %v", err)
		}
		if err := nodes[1].Retire(t.Context(), nodes[0].self.String()); !errors.Is(err, wire.Conflict) {
			t.Errorf("retiring a running coordinator gave %v", err)
		}
		nodes[0].stop()
		time.Sleep(2 * beat)
		if err := nodes[1].Retire(t.Context(), nodes[0].self.String()); err != nil || len(nodes[1].Charter().Coordinators) != 1 {
			t.Errorf("retiring gave %v", err)
		}
	})
}

// signedOnce fails the test if two contents were ever stored under one version of a record.
func (w *world) signedOnce() {
	w.Helper()
	versions := map[string]uint64{}
	for _, write := range slices.Concat(w.store.since(0)...) {
		if strings.HasPrefix(write.Key, recordKey) {
			body, _ := wire.Unframe(storeVersion, write.Value)
			signed, _ := wire.Decode[circle.Signed](body)
			entry, err := circle.Trust{Circle: w.circle.Key()}.Open(signed)
			if versions[write.Key]++; err != nil || entry.Version != versions[write.Key] {
				w.Fatalf("write %d of %s has version %d (%v)", versions[write.Key], write.Key, entry.Version, err)
			}
		}
	}
}

func TestTwoMastersOfOneGroupNeverMakeConflictingChanges(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t)
		w.deaf.Store(true)
		nodes := w.startMany(2)
		time.Sleep(3 * beat) // each takes the other for dead
		secret, gateways := w.ticket(nodes[0], 12), []*gateway{}
		// Each home is heard by both, which have not seen what the other did for it.
		for i := range 12 {
			g := newGateway()
			g.report.K, g.report.N = 1, 2
			nodes[i%2].link.stale.Store(true)
			if err := g.join(t.Context(), nodes[1-i%2], secret); err != nil {
				t.Fatal(err)
			}
			time.Sleep(time.Second)
			if id := g.id; g.join(t.Context(), nodes[i%2], secret) != nil || g.id != id {
				t.Fatalf("home %d joined again as %d", id, g.id)
			}
			gateways = append(gateways, g)
		}
		time.Sleep(time.Second)
		conflicts := nodes[1].conflicts.Load()
		nodes[1].link.stale.Store(true)
		for _, n := range nodes {
			for _, g := range gateways {
				g.report.N = 3
				if _, err := n.admit(t.Context(), g.key, g.report); err != nil {
					t.Fatal(err)
				}
			}
			time.Sleep(time.Second)
		}
		if nodes[1].conflicts.Load() == conflicts {
			t.Fatal("the second master's plan did not run into the first's")
		}
		w.signedOnce()
		for _, h := range nodes[1].Status().Members {
			if current := slices.DeleteFunc(h.Groups, func(g GroupStatus) bool { return !g.Current }); len(current) != 1 || current[0].N != 3 {
				t.Errorf("home %d has the current groups %+v", h.ID, current)
			}
		}
	})
}

func TestCoordinatorsThatCannotHearEachOtherJudgeNoHomeLost(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t)
		w.change = func(c *Config) { c.GoneAfter = 200 * beat }
		nodes := w.startMany(2)
		w.enrol(nodes[1], 16, twoOfThree)
		time.Sleep(3 * beat)
		holders := func() (all [][]model.HomeID) {
			for _, h := range nodes[0].Status().Members {
				all = append(all, h.Groups[0].Holders)
			}
			return all
		}
		before := holders()
		w.deaf.Store(true)
		time.Sleep(250 * beat)
		if after := holders(); !slices.EqualFunc(before, after, slices.Equal) {
			t.Errorf("the holders were %v, and are %v", before, after)
		}
	})
}

func TestATicketAdmitsItsNumberThroughAnyCoordinators(t *testing.T) {
	w := newWorld(t)
	nodes := w.startMany(3)
	secret := w.ticket(nodes[0], 20)
	var (
		all      sync.WaitGroup
		admitted atomic.Int32
		ids      sync.Map
	)
	for i := range 30 {
		all.Go(func() {
			g := newGateway()
			if err := g.join(t.Context(), nodes[i%3], secret); err == nil {
				if _, taken := ids.LoadOrStore(g.id, true); !taken {
					admitted.Add(1)
				}
			} else if !strings.Contains(err.Error(), "used 20 times") {
				t.Error(err)
			}
		})
	}
	if all.Wait(); admitted.Load() != 20 {
		t.Errorf("%d homes got a number of their own", admitted.Load())
	}
	w.signedOnce()
}
