package e2e_test

import (
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"testing"

	"github.com/porch-backup/porch/agent/status"
	"github.com/porch-backup/porch/coordinator/admin"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/lab"
)

// depotCircle is a circle in which every other home is a holder of the first.
type depotCircle struct {
	*lab.Circle
	t      *testing.T
	dir    string
	laptop *lab.Client
}

func newDepotCircle(t *testing.T, policy string, homes int, flags ...string) depotCircle {
	t.Parallel()
	dir := filepath.Join(t.TempDir(), "depot")
	c := lab.NewCircle(t, lab.Spec{
		Homes: homes, InProcess: true, Standalone: true, Flags: append(flags, "--check-interval", "500ms"),
		CoordinatorFlags: []string{"--depot", dir, "--depot-policy", policy, "--keep-deleted", "1s"},
	})
	return depotCircle{c, t, dir, c.Homes[0].Pair("laptop")}
}

// blocks leaves out the files that are still being written.
func (c depotCircle) blocks() []string {
	return slices.DeleteFunc(lab.Files(filepath.Join(c.dir, "blocks")), func(path string) bool { return filepath.Base(path)[0] == '.' })
}

func (c depotCircle) awaitBlocks(want int) {
	c.t.Helper()
	lab.Eventually(c.t, func() error {
		return lab.Unless(len(c.blocks()) == want, "the depot has %d blocks, not %d", len(c.blocks()), want)
	})
}

func TestFleetDepotWithAllRestoresWithEveryHolderGone(t *testing.T) {
	c := newDepotCircle(t, "all", 4, "--redundancy", "2/3", "--buffer-size", "16MiB", "--keep-deleted", "1s")
	names := c.laptop.Store(21, 1_000_000) // more than a buffer holds
	c.laptop.Reach(archive.Safe)
	if got := len(c.blocks()); got != 2*len(names) {
		t.Fatalf("%d archives are safe with %d blocks in the depot", len(names), got)
	}
	c.laptop.Must(c.laptop.Delete(c.laptop.Context(), names[0]))
	names = names[1:]
	c.awaitBlocks(2 * len(names))
	c.laptop.Verify(names)
	if s := awaitFleet(t, c.Coordinator, "reads are reported", func(s admin.Status) bool { return s.HomesShare != nil }); *s.HomesShare != 1 || s.Depot.ServedBytes != 0 {
		t.Errorf("with every holder there, the homes served %v and the depot %d bytes", *s.HomesShare, s.Depot.ServedBytes)
	}
	if err := os.Remove(c.blocks()[0]); err != nil {
		t.Fatal(err)
	}
	c.awaitBlocks(2 * len(names))

	for _, h := range c.Homes {
		h.Erase()
	}
	_, recovered := takeOver(t, c.laptop, c.Ticket, "--buffer-size", "16MiB")
	recovered.Verify(names)
	awaitFleet(t, c.Coordinator, "the depot's part is reported", func(s admin.Status) bool { return s.ReadFromDepot >= 20_000_000 && *s.HomesShare < 1 })
}

func TestFleetDepotWithEndangeredIsEmptyUntilItSavesAnArchive(t *testing.T) {
	c := newDepotCircle(t, "endangered", 5, "--redundancy", "2/4")
	names := c.laptop.Store(3, 200_000)
	c.laptop.Reach(archive.Safe)
	// With one holder away, half of the spare blocks are still there.
	c.Homes[1].Erase()
	since := awaitFleet(t, c.Coordinator, "one is away", func(s admin.Status) bool { return s.HomesOnline == 4 }).Heartbeats
	awaitFleet(t, c.Coordinator, "some rescues have passed", func(s admin.Status) bool { return s.Heartbeats > since+40 })
	if got := c.blocks(); len(got) > 0 {
		t.Fatalf("a healthy circle put %v into the depot", got)
	}

	c.Homes[0].Erase() // so it is the holders that act
	c.Homes[2].Erase()
	c.awaitBlocks(2 * len(names))
	c.Homes[3].Erase()
	_, recovered := takeOver(t, c.laptop, c.Ticket)
	recovered.Verify(names)
	// One holder is left, and is asked first.
	s := awaitFleet(t, c.Coordinator, "reads are reported", func(s admin.Status) bool { return s.ReadFromDepot+s.ReadFromHomes >= 600_000 })
	if *s.HomesShare != 0.5 {
		t.Errorf("the homes served %v", *s.HomesShare)
	}
}

func TestFleetDepotWithAssistHoldsBlocksUntilTheirHolderIsBack(t *testing.T) {
	c := newDepotCircle(t, "assist", 4, "--redundancy", "2/3")
	owner, absent := c.Homes[0], c.Homes[1]
	names := c.laptop.Store(1, 200_000)
	c.laptop.Reach(archive.Safe)
	if got := c.blocks(); len(got) > 0 {
		t.Fatalf("with every holder there, the depot got %v", got)
	}
	absent.Stop()
	names = slices.Concat(names, c.laptop.Store(3, 200_000))
	c.awaitBlocks(3)
	owner.Await("it has nothing left to send", func(s status.Status) bool { return s.Buffer.Outgoing == 0 })

	absent.Start()
	c.laptop.Reach(archive.Safe)
	if s := absent.Status(); s.Held.Blocks != len(names) || s.Fleet.ReadFromDepot < 300_000 || s.Fleet.ReadFromHomes != 0 {
		t.Errorf("the holder has %d blocks, by %+v", s.Held.Blocks, s.Fleet)
	}
	c.awaitBlocks(0)
}

func TestFleetNewHoldersRebuildFromTheDepotAfterEveryHolderIsLost(t *testing.T) {
	c := newDepotCircle(t, "all", 4, "--redundancy", "2/3")
	owner := c.Homes[0]
	names := c.laptop.Store(3, 200_000)
	c.laptop.Reach(archive.Safe)
	owner.Stop()
	lab.Empty(t, filepath.Join(owner.BufferDir, "archives")) // so that only the depot has them
	for _, h := range c.Homes[1:] {
		id := h.Status().Circle.Me
		h.Erase()
		c.Coordinator.Run("remove", strconv.Itoa(int(id))).OK()
	}
	successors := []*lab.Home{c.Add(), c.Add(), c.Add()}
	owner.Start()
	var fromDepot int64
	for _, h := range successors {
		fromDepot += h.Await("it has rebuilt its blocks", func(s status.Status) bool { return s.Held.Blocks == len(names) }).Fleet.ReadFromDepot
	}
	if fromDepot < 600_000 {
		t.Errorf("the holders read %d bytes from the depot", fromDepot)
	}

	c.Coordinator.Process.Stop().OK()
	owner.Erase()
	successors[0].Erase()
	_, recovered := takeOver(t, c.laptop, successors[1].Status().Circle.Address)
	recovered.Verify(names)
}

func TestFleetIntakeGoesOnWhileTheDepotIsDown(t *testing.T) {
	c := newDepotCircle(t, "all", 4, "--redundancy", "2/3", "--buffer-size", "16MiB")
	names := c.laptop.Store(1, 1_000_000)
	c.laptop.Reach(archive.Safe)
	if err := os.Rename(c.dir, c.dir+".unmounted"); err != nil {
		t.Fatal(err)
	}
	names = append(names, c.laptop.Store(20, 1_000_000)...) // more than a buffer holds
	c.laptop.Reach(archive.Offsite)
	if s := c.Homes[0].Await("it says why", complains("depot takes no blocks")); s.Protection.Stage >= archive.Safe {
		t.Errorf("without the depot's copy the backups are %v", s.Protection.Stage)
	}
	awaitFleet(t, c.Coordinator, "the operator is told", func(s admin.Status) bool { return s.Depot.Fault != "" })

	if err := os.Rename(c.dir+".unmounted", c.dir); err != nil {
		t.Fatal(err)
	}
	c.laptop.Reach(archive.Safe)
	c.awaitBlocks(2 * len(names))
	c.laptop.Verify(names)
}
