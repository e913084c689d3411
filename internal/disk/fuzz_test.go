package disk

import (
	"errors"
	"os"
	"path/filepath"
	"testing"
)

func FuzzMountTables(f *testing.F) {
	f.Add("15 1 0:13 / / rw - overlay overlayfs:/overlay rw\n30 15 8:1 / /mnt/my\\040disk rw,noatime shared:1 - ext4 /dev/sda1 ro\n",
		"# <file system>\nUUID=1 /mnt/usb ext4 defaults 0 2\n", "/mnt/my disk/porch", true)
	f.Fuzz(func(t *testing.T, mountinfo, fstab, dir string, router bool) {
		s := parseSystem(mountinfo, fstab, router)
		m, err := s.mountOf(dir), s.checkLocation(location{dir: dir, stateDir: "/etc/porch"})
		if _, explained := errors.AsType[*Problem](err); err != nil && !explained {
			t.Fatalf("%v is no Problem", err)
		}
		if err == nil && m.point != "" && (m.readOnly || m.onFlash() || router && m.inMemory() || !within(dir, m.point)) {
			t.Fatalf("%s is accepted on %+v", dir, m)
		}
	})
}

func FuzzMarker(f *testing.F) {
	f.Add([]byte(`{"version":1,"gateway":"g","buffer":"b","mount":"/mnt/usb"}`))
	path := filepath.Join(f.TempDir(), markerName)
	f.Fuzz(func(t *testing.T, data []byte) {
		if err := os.WriteFile(path, data, 0o600); err != nil {
			t.Fatal(err)
		}
		if m, err := readMarker(path); (err != nil) != (m.Version > markerVersion) {
			t.Fatalf("%+v, %v", m, err)
		}
	})
}
