package e2e_test

import (
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"testing"

	"github.com/porch-backup/porch/agent/status"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/lab"
)

func remove(t *testing.T, path string) {
	t.Helper()
	if err := os.RemoveAll(path); err != nil {
		t.Fatal(err)
	}
}

func fileSize(t *testing.T, path string) int64 {
	t.Helper()
	info, err := os.Stat(path)
	if err != nil {
		t.Fatal(err)
	}
	return info.Size()
}

// restart is kill -9, and a start with no manual step.
func restart(homes ...*lab.Home) {
	for _, h := range homes {
		h.Kill()
	}
	for _, h := range homes {
		h.Start()
	}
}

func TestKillingEveryProgramAtEveryStageLosesNothing(t *testing.T) {
	t.Parallel()
	c := lab.NewCircle(t, lab.Spec{Homes: 4, Standalone: true, Flags: []string{"--redundancy", "2/3", "--buffer-size", "8MiB", "--upload-rate", "80mbit"}})
	home, holders, folder := c.Homes[0], c.Homes[1:], lab.Folder(t, 16, 1<<20)
	desktops, laptop := holdingDevices(holders), home.Setup("laptop")

	// Intake. With the holders' devices off, the backup cannot end before the kills.
	backup := laptop.Start("backup", folder)
	home.Await("the intake has begun", func(s status.Status) bool { return s.Protection.Stages.Total() > 1<<20 })
	acknowledged := home.Status().Protection.Stages.Total()
	home.Kill()
	backup.Kill()
	now := home.Start().Status().Protection.Stages.Total()
	if now < acknowledged {
		t.Fatalf("%d bytes were acknowledged, and %d are there", acknowledged, now)
	}
	backup = laptop.Start("backup", folder)
	// A device waits out a restart only if the gateway has answered it before.
	home.Await("the second backup has begun", func(s status.Status) bool {
		return s.Protection.Stages.Total() > now || s.Buffer.IntakeWaits
	})

	// Dispersal.
	holders[0].Await("it holds something", func(s status.Status) bool { return s.Held.Blocks > 3 })
	c.Coordinator.Process.Kill()
	restart(holders[0], home)
	c.Coordinator.Start()

	// Offload.
	switchOff := switchOn(desktops)
	holders[1].Await("its device holds something", func(s status.Status) bool { return s.Held.OnDevicesBytes > 0 })
	switchOff()
	restart(holders[1])
	defer switchOn(desktops)()
	backup.Wait().OK()
	laptop.Porch("wait", "offloaded").OK()

	// Gathering.
	to := t.TempDir()
	restore := laptop.Start("restore", "latest", "--to", to)
	home.Await("the restore has begun", func(s status.Status) bool { return s.WAN.ReceivedBytes > 2<<20 })
	restore.Kill()
	restart(home, holders[2])
	laptop.Porch("restore", "latest", "--to", to).OK()
	lab.SameTree(t, folder, filepath.Join(to, "photos"))
	laptop.Porch("check", "--read-data").OK()
}

func TestATransferResumesInMidBlock(t *testing.T) {
	t.Parallel()
	const size = 4 << 20
	c := lab.NewCircle(t, lab.Spec{Homes: 2, Flags: []string{"--upload-rate", "3mbit"}})
	home, holder := c.Homes[0], c.Homes[1]
	client := home.Pair("laptop")
	names := client.Store(1, size)
	arrived := func(h *lab.Home, least int64) {
		lab.Eventually(t, func() error {
			got := lab.Size(filepath.Join(h.BufferDir, "parts"))
			return lab.Unless(got >= least, "%s has %d bytes of the block", h.Name, got)
		})
	}
	fast := func(h *lab.Home) *lab.Home {
		h.Flags = append(h.Flags, "--upload-rate", "unlimited")
		return h
	}

	arrived(holder, size/4)
	restart(fast(home), holder)
	client.Reach(archive.Safe)
	offset, _ := strconv.Atoi(string(regexp.MustCompile(`resuming a block.* offset=(\d+)`).FindStringSubmatch(home.Log.String() + "resuming a block offset=0")[1]))
	if sent := home.Status().WAN.SentBytes; offset < size/5 || sent > size*9/10 {
		t.Errorf("the block resumed at %d, and %d of its %d bytes were sent again", offset, sent, size)
	}

	home.Stop()
	remove(t, filepath.Join(home.BufferDir, "archives"))
	home.Start()
	client.Must(client.Want(client.Context(), names...))
	arrived(home, size/4)
	restart(home, fast(holder))
	client.Verify(names)
	if sent := holder.Status().WAN.SentBytes; sent > size*9/10 {
		t.Errorf("%d of the block's %d bytes came back again", sent, size)
	}
}

func TestEveryIndexCanBeDeleted(t *testing.T) {
	t.Parallel()
	c := lab.NewCircle(t, lab.Spec{Homes: 4, Flags: []string{"--redundancy", "2/3", "--buffer-size", "4MiB"}})
	home, folder := c.Homes[0], lab.Folder(t, 10, 1<<20)
	switchOff := switchOn(holdingDevices(c.Homes[1:3])) // the third holder keeps its blocks on its gateway
	defer switchOff()
	laptop := home.Setup("laptop")
	laptop.Porch("backup", folder, "--wait", "offloaded").OK()
	before := map[*lab.Home]status.Status{}
	for _, h := range c.Homes {
		before[h] = h.Status()
	}
	for _, h := range c.Homes {
		h.Kill()
		remove(t, filepath.Join(h.BufferDir, "index"))
	}
	for _, h := range c.Homes {
		h.Start()
	}
	for _, h := range c.Homes {
		was := before[h]
		s := h.Await("it knows what it knew", func(s status.Status) bool {
			return s.Protection.Stages == was.Protection.Stages && s.Held.Blocks == was.Held.Blocks && s.Held.OnDevicesBytes == was.Held.OnDevicesBytes && s.Circle.Coordinated
		})
		if s.Held.RepairedBlocks != 0 {
			t.Errorf("%s rebuilt %d blocks that it had", h.Name, s.Held.RepairedBlocks)
		}
	}
	laptop.Restores(folder)
	c.Add() // the coordinator's store went with its host's index
}
