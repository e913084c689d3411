package e2e_test

import (
	"encoding/json"
	"os"
	"path/filepath"
	"testing"

	"github.com/porch-backup/porch/agent/status"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/disk"
	"github.com/porch-backup/porch/internal/lab"
	"github.com/porch-backup/porch/internal/lab/loopdisk"
)

func hasTrash(vault int) func(status.Status) bool {
	return func(s status.Status) bool { return s.Vaults[vault].TrashBytes > 1_000_000 }
}

func TestReadingAndFreeingWorkOnAFullDisk(t *testing.T) {
	t.Parallel()
	h := newUSBHome(t, loopdisk.Ext4)
	restic := newResticShell(t, h.Home, "photos")
	restic.run("init").OK()
	dropped := lab.Folder(t, 3, 1_000_000)
	restic.run("backup", dropped, h.folder).OK()
	restic.run("backup", h.folder).OK()
	h.laptop.Porch("backup", dropped, "--wait", "safe").OK()
	unwanted := lab.JSON[[]struct{ ID string }](h.laptop.Porch("snapshots", "--json"))[1].ID
	h.Await("all is safe", isSafe)

	h.usb.Fill(8 << 20)
	h.awaitDisk(disk.Full, "is full")
	h.laptop.Restores(dropped)

	// Whatever fills the disk takes every byte that comes free.
	for _, step := range []func(){
		func() { h.laptop.Porch("forget", unwanted).OK() },
		func() { h.laptop.Porch("prune").OK() },
		func() { h.laptop.Restores(h.folder) },
		func() { restic.run("snapshots").OK() },
		func() { restic.run("forget", "--keep-last", "1", "--group-by", "", "--prune").OK() },
		func() { restic.restores(h.folder) },
	} {
		h.usb.Fill(0)
		step()
	}
	h.Await("porch's trash has what was pruned", hasTrash(0))
	h.Await("restic's trash has what was pruned", hasTrash(1))

	// The deletions were durable, and the gateway starts on that disk, and gathers on it.
	h.Kill()
	lab.Empty(t, filepath.Join(h.BufferDir, "archives"))
	films := h.usb.Fill(0)
	h.Launch()
	h.awaitDisk(disk.Full, "is full")
	h.laptop.Restores(h.folder)
	if left := lab.JSON[[]json.RawMessage](restic.run("snapshots", "--json")); len(left) != 1 {
		t.Errorf("restic has %d snapshots", len(left))
	}
	backup := h.backUpMore("later")
	if err := os.Remove(films); err != nil {
		t.Fatal(err)
	}
	backup.Wait().OK()
}

func TestReadingWorksOnAFullDiskEvenWithoutABallast(t *testing.T) {
	t.Parallel()
	h := newUSBHome(t, loopdisk.ExFAT) // where not even the index's log has its space in advance
	restic := newResticShell(t, h.Home, "photos")
	restic.run("init").OK()
	restic.run("backup", h.folder).OK()
	h.Await("all is safe", isSafe)
	h.usb.Fill(8 << 20)
	if err := os.Remove(filepath.Join(h.BufferDir, "porch-ballast")); err != nil {
		t.Fatal(err)
	}
	h.usb.Fill(0)
	h.laptop.Restores(h.folder)
	restic.restores(h.folder)
	if locks := restic.run("list", "locks", "--no-lock", "--quiet").OK(); locks != "" {
		t.Errorf("restic left locks: %s", locks)
	}
}

func TestAFrozenDiskIsReportedAsStalled(t *testing.T) {
	t.Parallel()
	h := newUSBHome(t, loopdisk.Ext4)
	neighbour := h.circle.Homes[0].Setup("neighbour")
	neighbour.Porch("backup", h.folder, "--wait", "offloaded").OK()
	h.Await("it has nothing left to record", func(s status.Status) bool { return s.Protection.Stage == archive.Offloaded })
	unwanted := lab.JSON[[]struct{ ID string }](h.laptop.Porch("snapshots", "--json"))[0].ID
	thaw := h.usb.Freeze()

	// A deletion writes nothing but the index, and arriving blocks write files first.
	forget := h.laptop.Start("forget", unwanted)
	lab.AddFiles(t, h.folder, "frozen", 2, 500_000)
	backup := neighbour.Start("backup", h.folder, "--wait", "safe")
	h.awaitDisk(disk.Stalled, "stopped answering")
	thaw()
	forget.Wait().OK()
	backup.Wait().OK()
	h.awaitDisk(disk.Ready, "")
}
