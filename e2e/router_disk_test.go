package e2e_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/porch-backup/porch/agent/status"
	"github.com/porch-backup/porch/internal/disk"
	"github.com/porch-backup/porch/internal/lab"
	"github.com/porch-backup/porch/internal/lab/loopdisk"
	"github.com/porch-backup/porch/internal/lab/need"
)

// usbHome is a member of a circle of four, with its buffer on a disk of its own
// and a backup that is safe.
type usbHome struct {
	*lab.Home
	t      *testing.T
	circle *lab.Circle
	usb    *loopdisk.Disk
	point  string
	laptop *lab.Device
	folder string
}

const usbSize = 160 << 20

func newUSBHome(t *testing.T, kind loopdisk.Kind) *usbHome {
	t.Helper()
	need.Time(t)
	h := &usbHome{t: t, point: t.TempDir(), usb: loopdisk.New(t, t.TempDir(), kind, usbSize)}
	h.usb.Plug(h.point)
	h.circle = lab.NewCircle(t, lab.Spec{Homes: 3, Flags: []string{"--redundancy", "2/3"}})
	h.Home = h.circle.NewHome("--buffer-size", "auto")
	h.BufferDir = filepath.Join(h.point, "porch")
	h.Start().Join(h.circle.Invite())
	h.laptop = h.Setup("laptop")
	h.folder = lab.Folder(t, 4, 200_000)
	h.laptop.Porch("backup", h.folder, "--wait", "safe").OK()
	return h
}

// awaitDisk also checks that the status gives the reason.
func (h *usbHome) awaitDisk(state disk.State, reason string) {
	h.t.Helper()
	h.Await("its disk is "+string(state), func(s status.Status) bool {
		return s.Buffer.Disk == state && s.Buffer.Ready == (state == disk.Ready) && strings.Contains(strings.Join(s.Problems, ""), reason)
	})
}

// backUpMore starts a backup of some new files.
func (h *usbHome) backUpMore(prefix string) *lab.Process {
	lab.AddFiles(h.t, h.folder, prefix, 2, 1_500_000)
	return h.laptop.Start("backup", h.folder, "--wait", "safe")
}

func (h *usbHome) checkMountPointIsBare() {
	h.t.Helper()
	if left, err := os.ReadDir(h.point); err != nil || len(left) > 0 {
		h.t.Fatalf("the bare mount point holds %v (%v)", left, err)
	}
}

func TestDiskUnpluggedAndPluggedInAgain(t *testing.T) {
	t.Parallel()
	h := newUSBHome(t, loopdisk.Ext4)
	h.usb.Unplug()
	h.awaitDisk(disk.Missing, "is not mounted")
	h.Porchd("adopt-disk").Fails(1, "is not mounted")
	h.Stop()
	h.Launch()
	h.awaitDisk(disk.Missing, "is not mounted")
	backup := h.backUpMore("while-away")
	h.circle.Host.Await("it still hears the gateway", func(s status.Status) bool { return s.Circle.HomesOnline == 3 })
	h.checkMountPointIsBare()
	h.usb.Plug(h.point)
	backup.Wait().OK()

	// A cable that is pulled gives errors first, and is unmounted only later.
	h.usb.Break()
	backup = h.backUpMore("pulled")
	h.awaitDisk(disk.Failing, "cable")
	h.usb.Unplug()
	h.awaitDisk(disk.Missing, "is not mounted")
	h.checkMountPointIsBare()
	h.usb.Plug(h.point)
	backup.Wait().OK()
	h.laptop.Restores(h.folder)
}

func TestDiskSwapped(t *testing.T) {
	t.Parallel()
	h := newUSBHome(t, loopdisk.Ext4)
	h.circle.Homes[0].Setup("neighbour").Porch("backup", h.folder, "--wait", "safe").OK()
	before := h.Status()
	h.Porchd("adopt-disk").Fails(1, "nothing to adopt")

	empty := loopdisk.New(t, t.TempDir(), loopdisk.Ext4, usbSize)
	h.usb.Unplug()
	empty.Plug(h.point)
	h.awaitDisk(disk.Replaced, "porchd adopt-disk")
	if files := lab.Files(h.point); len(files) > 0 {
		t.Fatalf("%v were written to a disk that was not adopted", files)
	}
	h.Porchd("adopt-disk").OK()
	h.Await("it has its catalogue and its neighbour's blocks back", func(s status.Status) bool {
		return s.Protection.Stages.Total() == before.Protection.Stages.Total() && s.Held.Blocks == before.Held.Blocks
	})
	h.laptop.Restores(h.folder)
	h.backUpMore("new-disk").Wait().OK()

	// The first disk knows nothing of that backup, so it must not slip back in.
	empty.Unplug()
	h.usb.Plug(h.point)
	h.awaitDisk(disk.Different, "a different buffer")
	h.Porchd("adopt-disk").OK()
	h.laptop.Restores(h.folder)
}

func TestDiskFilledBySomethingElse(t *testing.T) {
	t.Parallel()
	h := newUSBHome(t, loopdisk.Ext4)
	if size := h.Status().Buffer.Size; size < 16<<20 || size > (usbSize-disk.Floor)/2 {
		t.Errorf("auto chose %d bytes of a disk of %d", size, usbSize)
	}
	hog := filepath.Join(h.point, "film")
	if os.WriteFile(hog, make([]byte, usbSize), 0o600) == nil {
		t.Fatal("the disk is not full")
	}
	backup := h.backUpMore("no-room")
	h.awaitDisk(disk.Full, "is full")
	h.Stop()
	h.Launch()
	h.awaitDisk(disk.Full, "is full")
	if err := os.Remove(hog); err != nil {
		t.Fatal(err)
	}
	backup.Wait().OK()
	h.laptop.Restores(h.folder)
}

func TestDiskFilledByBackupsKeepsItsFloor(t *testing.T) {
	t.Parallel()
	h := newUSBHome(t, loopdisk.Ext4)
	h.Stop()
	h.Flags = append(h.Flags, "--buffer-size", "256MiB", "--upload-rate", "off")
	h.Start()
	lab.AddFiles(t, h.folder, "many", 9, 10<<20)
	backup := h.laptop.Start("backup", h.folder)
	h.awaitDisk(disk.Full, "is full")
	if free, _, err := disk.Space(h.point); err != nil || free < disk.Floor-4<<20 {
		t.Errorf("%d bytes are free (%v)", free, err)
	}
	h.Stop()
	h.Flags = append(h.Flags, "--upload-rate", "unlimited")
	h.Launch()
	backup.Wait().OK()
}

func TestStalledDiskStopsNoHeartbeat(t *testing.T) {
	t.Parallel()
	h := newUSBHome(t, loopdisk.Ext4)
	thaw := h.usb.Freeze()
	backup := h.backUpMore("stalled")
	h.Await("a transfer is stuck", func(s status.Status) bool { return s.Buffer.Outgoing > 0 })
	// Only a gateway that still exchanges heartbeats can learn of these two.
	h.circle.Add()
	h.Await("it has heard of a new home", func(s status.Status) bool { return s.Circle.HomesOnline == 4 })
	h.circle.Homes[0].Kill()
	h.Await("it has heard of a loss", func(s status.Status) bool { return s.Circle.HomesOnline == 3 })
	h.circle.Host.Await("it has lost only that one", func(s status.Status) bool { return s.Circle.HomesOnline == 3 })
	h.circle.Homes[0].Start()
	thaw()
	backup.Wait().OK()
}

func TestTornIndexIsRebuiltAtTheFirstStart(t *testing.T) {
	t.Parallel()
	c := lab.NewCircle(t, lab.Spec{Homes: 2})
	home, folder := c.Homes[0], lab.Folder(t, 4, 100_000)
	laptop := home.Setup("laptop")
	laptop.Porch("backup", folder, "--wait", "safe").OK()
	for _, share := range []int64{1, 0} {
		home.Stop()
		for _, path := range lab.Files(filepath.Join(home.BufferDir, "index")) {
			if err := os.Truncate(path, lab.Size(path)*share/2); err != nil {
				t.Fatal(err)
			}
		}
		home.Start().Await("all is safe", isSafe)
		laptop.Restores(folder)
	}
}

func TestOtherSystemsDisksWork(t *testing.T) {
	t.Parallel()
	for name, kind := range map[string]loopdisk.Kind{"exFAT": loopdisk.ExFAT, "NTFS": loopdisk.NTFS} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			h := newUSBHome(t, kind)
			h.circle.Homes[0].Setup("neighbour").Porch("backup", h.folder, "--wait", "safe").OK()
			h.Kill()
			h.Start()
			h.backUpMore("after").Wait().OK()
			h.laptop.Restores(h.folder)
			if log := h.Log.String(); strings.Contains(log, " ERR ") || strings.Contains(log, "rebuilding") {
				t.Error("the gateway had trouble")
			}
		})
	}
}

func TestIdleGatewayLeavesDiskAndFlashAlone(t *testing.T) {
	t.Parallel()
	h := newUSBHome(t, loopdisk.Ext4)
	flash := loopdisk.New(t, t.TempDir(), loopdisk.Ext4, 16<<20)
	flash.Plug(t.TempDir())
	h.Stop()
	if err := os.CopyFS(flash.Point, os.DirFS(h.StateDir)); err != nil {
		t.Fatal(err)
	}
	h.StateDir = flash.Point
	t.Cleanup(h.Kill)
	h.Start()
	h.laptop.Hold("1GB")
	h.laptop.Start("run")
	h.circle.Homes[0].Setup("neighbour").Porch("backup", h.folder, "--wait", "offloaded").OK()

	// Quiet can only be shown by waiting: here for 40 heartbeats, while status is read.
	traffic := func() string { return "disk: " + h.usb.Traffic() + "; flash: " + flash.Traffic() }
	last, since := traffic(), time.Now()
	lab.Eventually(t, func() error {
		h.Status()
		if time.Sleep(time.Second); traffic() != last {
			last, since = traffic(), time.Now()
		}
		return lab.Unless(time.Since(since) > 10*time.Second, "the gateway never rests (%s)", last)
	})
}

func TestStatusSaysWhenAFixedBufferIsTooSmall(t *testing.T) {
	t.Parallel()
	c := lab.NewCircle(t, lab.Spec{Homes: 2, Flags: []string{"--buffer-size", "16MiB"}})
	holder := c.Homes[0]
	holder.Setup("desktop").Hold("1GB") // and then it stays off
	c.Host.Setup("laptop").Porch("backup", lab.Folder(t, 12, 1<<20)).OK()
	holder.Await("it asks for more", func(s status.Status) bool {
		return s.Buffer.Needed > s.Buffer.Size && strings.Contains(strings.Join(s.Problems, ""), "raise buffer_size")
	})
}
