package disk

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func stateOf(err error) State {
	if p, ok := errors.AsType[*Problem](err); ok {
		return p.State
	}
	if err != nil {
		return State(err.Error())
	}
	return Ready
}

const (
	routerMounts = `14 1 31:4 / /rom ro,relatime - squashfs /dev/root ro
18 1 0:15 / /tmp rw,nosuid - tmpfs tmpfs rw
19 1 31:5 / /overlay rw,noatime - jffs2 /dev/mtdblock5 rw
20 1 0:16 / / rw,noatime - overlay overlayfs:/overlay rw,lowerdir=/
30 20 8:1 / /mnt/sda1 rw,noatime - ext4 /dev/sda1 rw,errors=remount-ro
31 20 8:2 / /mnt/My\040Disk rw - exfat /dev/sda2 rw
32 20 8:3 / /mnt/stick rw - vfat /dev/sda3 rw
33 20 8:4 / /mnt/hurt rw - ext4 /dev/sda4 ro
`
	serverMounts = `20 1 8:1 / / rw shared:1 - ext4 /dev/sda1 rw
21 20 0:15 / /tmp rw shared:2 - tmpfs tmpfs rw
`
)

func TestWhereABufferMayLive(t *testing.T) {
	router := parseSystem(routerMounts, "", true)
	server := parseSystem(serverMounts, "# x /srv y\nUUID=1 /data ext4 nofail 0 2\nUUID=2 none swap sw\n", false)
	for _, c := range []struct {
		system system
		where  location
		want   State
	}{
		{router, location{dir: "/mnt/sda1/porch"}, Ready},
		{router, location{dir: "/mnt/My Disk/porch"}, Ready},
		{router, location{dir: "/mnt/sda10/porch"}, Missing},
		{router, location{dir: "/tmp/mnt/sda1/porch"}, Missing},
		{router, location{dir: "/etc/porch/buffer"}, Unsuitable},
		{router, location{dir: "/root/porch"}, Unsuitable},
		{router, location{dir: "/root/porch", anywhere: true}, Ready},
		{router, location{dir: "/overlay/porch"}, Unsuitable},
		{router, location{dir: "/tmp/porch"}, Unsuitable},
		{router, location{dir: "/mnt/stick/porch"}, Unsuitable},
		{router, location{dir: "/mnt/hurt/porch"}, Unsuitable},
		{server, location{dir: "/srv/porch"}, Ready},
		{server, location{dir: "/srv/porch", lastMount: "/srv", anywhere: true}, Missing},
		{server, location{dir: "/srv/porch", lastMount: "/elsewhere"}, Ready},
		{server, location{dir: "/data/porch"}, Missing},
		{server, location{dir: "/media/me/usb/porch"}, Missing},
		{server, location{dir: "/tmp/porch"}, Unsuitable},
		{server, location{dir: "/tmp/porch", stateDir: "/tmp/state"}, Ready},
		{system{}, location{dir: "/Users/me/porch"}, Ready},
	} {
		if c.where.stateDir == "" {
			c.where.stateDir = "/etc/porch"
		}
		if err := c.system.checkLocation(c.where); stateOf(err) != c.want {
			t.Errorf("%+v: got %s (%v), want %s", c.where, stateOf(err), err, c.want)
		}
	}
}

func TestLinkToAnAbsentDiskIsFollowed(t *testing.T) {
	link := filepath.Join(t.TempDir(), "usb")
	must(t, os.Symlink("/absent/disk", link))
	if got := resolve(link + "/porch"); got != "/absent/disk/porch" {
		t.Errorf("got %s", got)
	}
}

func TestOnlyTheGatewaysOwnBufferIsClaimed(t *testing.T) {
	top := t.TempDir()
	g := Guard{Dir: filepath.Join(top, "usb", "porch"), StateDir: t.TempDir(), Gateway: "ours"}
	claim := func(g Guard, want State) {
		t.Helper()
		d, err := g.Claim()
		if stateOf(err) != want {
			t.Fatalf("got %s (%v), want %s", stateOf(err), err, want)
		}
		if err == nil {
			must(t, errors.Join(d.Check(), d.Close()))
		}
	}
	d, err := g.Claim()
	must(t, err)
	defer d.Close()

	first := filepath.Join(top, "first")
	must(t, os.Rename(g.Dir, first))
	if err := d.Check(); stateOf(err) != Missing {
		t.Errorf("a buffer that was taken away gave %v", err)
	}
	claim(g, Replaced)
	if _, err := os.Stat(g.Dir); err == nil {
		t.Error("waiting made the folder")
	}
	must(t, g.Adopt(false, nothing))
	claim(g, Ready)

	second := g.Dir
	g.Dir = first
	claim(g, Different)
	successor := Guard{Dir: first, StateDir: t.TempDir(), Gateway: "new"}
	claim(successor, Different)
	if err := successor.Adopt(false, nothing); stateOf(err) != Different {
		t.Errorf("adopting another gateway's buffer unasked gave %v", err)
	}
	must(t, successor.Adopt(true, nothing))
	claim(successor, Ready)

	// A power cut between the two markers, or one that tears the gateway's copy.
	g.Dir = second
	must(t, os.WriteFile(filepath.Join(g.StateDir, recordName), nil, 0o600))
	claim(g, Ready)

	must(t, os.WriteFile(filepath.Join(second, markerName), []byte(`{"version":2,"gateway":["ours"]}`), 0o600))
	if err := g.Adopt(true, nothing); err == nil || !strings.Contains(err.Error(), "newer Porch") {
		t.Errorf("a newer marker gave %v", err)
	}
}

// testdata/version1 is as the first release wrote it, and is never to be made again.
func TestAPersonsOwnTempFolderIsNotTakenForTheBuffers(t *testing.T) {
	g := Guard{Dir: t.TempDir(), StateDir: t.TempDir(), Gateway: "ours"}
	must(t, os.Mkdir(filepath.Join(g.Dir, "temp"), 0o700))
	if _, err := g.Claim(); stateOf(err) != Unsuitable || stateOf(g.Adopt(true, nothing)) != Unsuitable {
		t.Errorf("it gave %v", err)
	}
	must(t, os.Mkdir(filepath.Join(g.Dir, "parts"), 0o700))
	must(t, g.Adopt(false, nothing))
}

func TestMarkersOfVersion1StillTieADiskToItsGateway(t *testing.T) {
	g := Guard{Dir: t.TempDir(), StateDir: t.TempDir(), Gateway: "ours"}
	for _, dir := range []string{g.Dir, g.StateDir} {
		must(t, os.CopyFS(dir, os.DirFS("testdata/version1")))
	}
	_, onDisk, known, err := g.inspect(false)
	must(t, err)
	if want := (marker{1, "ours", "N5XW6ZDFOJPXG5DPOJSWIYLUME", "/mnt/porch"}); *known != want || onDisk.Buffer != want.Buffer {
		t.Errorf("got %+v and %+v", known, onDisk)
	}
	d, err := g.Claim()
	must(t, err)
	must(t, d.Close())
}

func nothing(string) error { return nil }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
