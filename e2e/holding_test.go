package e2e_test

import (
	"fmt"
	"path/filepath"
	"slices"
	"sync"
	"testing"

	"github.com/porch-backup/porch/agent/status"
	"github.com/porch-backup/porch/internal/lab"
)

// holdingDevices gives each home a computer that offers space, and is off.
func holdingDevices(homes []*lab.Home) (devices []*lab.Device) {
	for _, h := range homes {
		d := h.Setup("desktop")
		d.Hold("2GB")
		devices = append(devices, d)
	}
	return devices
}

// switchOn runs the devices until the result is called.
func switchOn(devices []*lab.Device) (switchOff func()) {
	var running []*lab.Process
	for _, d := range devices {
		running = append(running, d.Start("run"))
	}
	return func() {
		for _, p := range running {
			p.Kill()
		}
	}
}

// payload returns the folders of a buffer that its size bounds.
func payload(h *lab.Home) (dirs []string) {
	for _, name := range []string{"archives", "blocks", "parts", "temp"} {
		dirs = append(dirs, filepath.Join(h.BufferDir, name))
	}
	return dirs
}

func TestBlocksReachSleepingDevicesAndComeBackFromThem(t *testing.T) {
	t.Parallel()
	c := lab.NewCircle(t, lab.Spec{Homes: 4, Flags: []string{"--redundancy", "2/3"}})
	home, holders, folder := c.Homes[0], c.Homes[1:], lab.Folder(t, 8, 400_000)
	desktops, laptop := holdingDevices(holders), home.Setup("laptop")
	laptop.Porch("backup", folder, "--wait", "safe").OK()
	for _, h := range holders {
		if held := h.Status().Held; held.OnGatewayBytes == 0 || held.OnDevicesBytes != 0 {
			t.Fatalf("before its device has run, %s holds %+v", h.Name, held)
		}
	}

	switchOff := switchOn(desktops)
	laptop.Porch("wait", "offloaded").OK()
	for _, h := range holders {
		h.Await("its own copies are only a cache", func(s status.Status) bool {
			return s.Held.OnGatewayBytes == 0 && s.Buffer.Incoming == 0 && s.Buffer.Cached > 0
		})
	}
	switchOff()
	// So nothing is lost with them, nor with the owner's copy of the data.
	for _, h := range c.Homes {
		h.Stop()
		for _, path := range slices.Concat(lab.Files(filepath.Join(h.BufferDir, "blocks")), lab.Files(filepath.Join(h.BufferDir, "archives"))) {
			if fileSize(t, path) > 100_000 {
				remove(t, path)
			}
		}
		h.Start()
	}

	// The laptop asks and leaves. Every gateway restarts before a device wakes.
	to := t.TempDir()
	asking := laptop.Start("restore", "latest", "--to", to)
	for _, h := range holders {
		h.Await("it remembers the request", func(s status.Status) bool { return s.Held.AskedBlocks > 0 })
	}
	home.Await("it knows all that is wanted", func(s status.Status) bool { return s.Vaults[0].WantedBytes > 3_100_000 })
	asking.Kill()
	for _, h := range c.Homes {
		h.Kill()
		h.Start()
	}
	// No two devices are ever on together.
	switchOff = switchOn(desktops[:1])
	holders[0].Await("it has given all its blocks", func(status.Status) bool {
		// The status would also count the room for a block that is still arriving.
		return lab.Size(filepath.Join(holders[0].BufferDir, "blocks")) > 3_100_000/2
	})
	switchOff()
	switchOff = switchOn(desktops[2:])
	home.Await("it has gathered everything", func(s status.Status) bool { return s.Vaults[0].WantedBytes == 0 })
	switchOff()
	laptop.Porch("restore", "latest", "--to", to).OK()
	lab.SameTree(t, folder, filepath.Join(to, "photos"))
}

func TestTwoHomesBackUpFiveTimesTheirBuffersToEachOther(t *testing.T) {
	t.Parallel()
	const size = 8 << 20
	c := lab.NewCircle(t, lab.Spec{Homes: 2, Flags: []string{"--buffer-size", fmt.Sprint(size)}})
	devices := holdingDevices(c.Homes)
	defer switchOn(devices)()
	defer watchBuffers(t, c.Homes, size)()

	folders := []string{lab.Folder(t, 40, size/8), lab.Folder(t, 40, size/8)}
	both := func(args func(i int) []string) {
		first, second := devices[0].Start(args(0)...), devices[1].Start(args(1)...)
		first.Wait().OK()
		second.Wait().OK()
	}
	both(func(i int) []string { return []string{"backup", folders[i], "--wait", "offloaded"} })
	to := []string{t.TempDir(), t.TempDir()}
	both(func(i int) []string { return []string{"restore", "latest", "--to", to[i]} })
	for i, folder := range folders {
		lab.SameTree(t, folder, filepath.Join(to[i], "photos"))
	}
}

func TestAnErasureCodedBackupOutgrowsEveryBuffer(t *testing.T) {
	t.Parallel()
	const size = 4 << 20
	c := lab.NewCircle(t, lab.Spec{Homes: 6, Flags: []string{"--redundancy", "3/5", "--buffer-size", fmt.Sprint(size)}})
	defer switchOn(holdingDevices(c.Homes[1:]))()
	defer watchBuffers(t, c.Homes, size)()
	laptop, folder := c.Homes[0].Setup("laptop"), lab.Folder(t, 20, size/4)
	laptop.Porch("backup", folder, "--wait", "offloaded").OK()
	laptop.Restores(folder)
}

// watchBuffers checks, until the result is called, both what the gateways say of
// their buffers and what is on their disks.
func watchBuffers(t *testing.T, homes []*lab.Home, size int64) (stop func()) {
	var (
		watcher sync.WaitGroup
		most    int64
	)
	done := make(chan struct{})
	watcher.Go(func() {
		lab.Poll(done, func() {
			for _, h := range homes {
				// A stopped gateway is the only way to see its files at one instant.
				onDisk := h.Frozen(func() int64 { return lab.Size(payload(h)...) })
				said := h.Status().Buffer.Used
				most = max(most, onDisk)
				if onDisk > size || said > size {
					t.Errorf("%s has %d bytes in a buffer of %d, and says %d", h.Name, onDisk, size, said)
				}
			}
		})
	})
	return func() {
		close(done)
		watcher.Wait()
		if most < size/2 {
			t.Errorf("the fullest buffer that was seen had %d of %d bytes", most, size)
		}
	}
}
