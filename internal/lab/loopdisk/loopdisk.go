// Package loopdisk gives a test real file systems in image files, to plug in,
// pull out, fill and stall.
package loopdisk

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/porch-backup/porch/internal/lab/need"
)

// Kind is a file system.
type Kind struct {
	format, mount []string
}

// The kinds. The last two are mounted through FUSE, which needs no kernel module.
var (
	Ext4  = Kind{[]string{"mkfs.ext4", "-q", "-m0"}, []string{"mount", "-t", "ext4"}}
	ExFAT = Kind{[]string{"mkfs.exfat"}, []string{"mount.exfat-fuse"}}
	NTFS  = Kind{[]string{"mkntfs", "-q", "-f", "-F"}, []string{"ntfs-3g"}}
)

// Disk is one image. It is unplugged when the test ends.
type Disk struct {
	t     testing.TB
	kind  Kind
	image string
	// Device and Point are set while it is plugged in.
	Device, Point string
}

// New formats a disk, with its image in the folder dir.
func New(t testing.TB, dir string, kind Kind, size int64) *Disk {
	t.Helper()
	need.Root(t)
	if _, err := os.Stat("/dev/loop-control"); err != nil {
		need.Missing(t, "loop devices")
	}
	for _, tool := range []string{"losetup", "fsfreeze", "xfs_io", kind.format[0], kind.mount[0]} {
		need.Tool(t, tool)
	}
	f, err := os.CreateTemp(dir, "*.img")
	if err != nil {
		t.Fatal(err)
	}
	defer f.Close()
	if err := f.Truncate(size); err != nil {
		t.Fatal(err)
	}
	d := &Disk{t: t, kind: kind, image: f.Name()}
	d.run(kind.format, d.image)
	return d
}

// Plug mounts the disk.
func (d *Disk) Plug(point string) {
	d.t.Helper()
	d.Device = d.run([]string{"losetup", "--find", "--show"}, d.image)
	d.t.Cleanup(d.Unplug)
	d.run(d.kind.mount, d.Device, point)
	d.Point = point
}

// Unplug unmounts the disk even if it is in use, as OpenWrt does.
func (d *Disk) Unplug() {
	d.t.Helper()
	if d.Point != "" {
		d.run([]string{"umount", "--lazy"}, d.Point)
	}
	if d.Device != "" {
		d.run([]string{"losetup", "--detach"}, d.Device)
	}
	d.Point, d.Device = "", ""
}

// Break makes an ext4 disk lose all that was not synced and fail from then on,
// as if its cable were pulled. It stays mounted.
func (d *Disk) Break() {
	d.t.Helper()
	// This is `xfs_io -x -c shutdown`, without the time that a program takes to start.
	const shutdown, noLogFlush = 0x8004587d, 2
	root, err := os.Open(d.Point)
	if err == nil {
		err = errors.Join(unix.IoctlSetPointerInt(int(root.Fd()), shutdown, noLogFlush), root.Close())
	}
	if errors.Is(err, unix.ENOSYS) { // qemu does not pass that call on
		d.run([]string{"xfs_io", "-x", "-c", "shutdown"}, d.Point)
	} else if err != nil {
		d.t.Fatal(err)
	}
}

// Freeze blocks every write to the disk until thaw is called or the test ends.
// Another disk whose image lies on this one then stalls as real hardware does.
func (d *Disk) Freeze() (thaw func()) {
	d.t.Helper()
	point := d.Point
	d.run([]string{"fsfreeze", "--freeze"}, point)
	thaw = func() { _ = exec.Command("fsfreeze", "--unfreeze", point).Run() } // fails if thawed already
	d.t.Cleanup(thaw)
	return thaw
}

// Traffic returns how much the disk has read and written, once all that is
// pending has been.
func (d *Disk) Traffic() string {
	d.t.Helper()
	d.run([]string{"sync", "--file-system"}, d.Point)
	stat, err := os.ReadFile("/sys/class/block/" + filepath.Base(d.Device) + "/stat")
	if err != nil {
		d.t.Fatal(err)
	}
	fields := strings.Fields(string(stat))
	return fields[2] + " sectors read, " + fields[6] + " written"
}

func (d *Disk) run(command []string, args ...string) string {
	d.t.Helper()
	cmd := exec.Command(command[0], command[1:]...)
	cmd.Args = append(cmd.Args, args...)
	out, err := cmd.CombinedOutput()
	if err != nil {
		d.t.Fatalf("%s: %v\n%s", cmd, err, out)
	}
	return strings.TrimSpace(string(out))
}
