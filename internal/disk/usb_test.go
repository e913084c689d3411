package disk

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestTheGatewaySaysWhatIsPluggedIn(t *testing.T) {
	for _, c := range []struct {
		dir, list string
		state     State
		want      string
	}{
		{"", "", Missing, "plug in a USB disk"},
		{"", "sda1 x vfat unsuitable\nsda2\n", Missing, "plug in a USB disk"},
		{"", "sda1 62500000 vfat unsuitable 1A2B-3C4D\n", Unsuitable, "sda1 (32 GB) is FAT32, which cannot keep backups safely; copy its files elsewhere"},
		{"", "sda1 409600 vfat unsuitable\nsda2 62500000 exfat no_driver\n", Unsuitable, "sda2 (32 GB) is exFAT, for which the router has no driver; to keep its files, install the package kmod-fs-exfat"},
		{"", "sda1 62500000 ntfs no_driver\n", Unsuitable, "install the package ntfs-3g"},
		{"", "sda 62500000 none unsuitable\n", Unsuitable, "has no file system that the router knows; if it is new"},
		{"", "sda1 62500000 ext4 usable\n", Unsuitable, "is ext4, but is not in use"},
		{"/mnt/porch-test-absent/porch", "sdb1 62500000 vfat unsuitable\n", Missing, "and the USB disk sdb1 (32 GB) is FAT32"},
	} {
		if c.dir != "" && len(readSystem().mounts) == 0 {
			continue // only Linux can tell a bare mount point
		}
		g := Guard{Dir: c.dir, StateDir: t.TempDir(), USBList: filepath.Join(t.TempDir(), "usb")}
		if err := os.WriteFile(g.USBList, []byte(c.list), 0o600); err != nil {
			t.Fatal(err)
		}
		_, err := g.Claim()
		p, ok := errors.AsType[*Problem](err)
		if !ok || p.State != c.state || !strings.Contains(p.Message, c.want) {
			t.Errorf("with %q: %+v; want %s and %q", c.list, p, c.state, c.want)
		}
	}
}

func FuzzPartitions(f *testing.F) {
	f.Add("sda1 62500000 vfat unsuitable 1A2B-3C4D\nsdb 9007199254740991 none unsuitable\n")
	f.Fuzz(func(t *testing.T, list string) {
		for _, p := range parsePartitions(list) {
			if finding, advice := p.describe(); p.size < 0 || finding == "" || advice == "" {
				t.Errorf("%+v", p)
			}
		}
	})
}
