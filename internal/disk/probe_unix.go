//go:build unix

package disk

import (
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"
)

// probe tries what the index will ask of the file system: a shared, writable
// mapping. Some FUSE and network drivers have none.
func (d *Disk) probe() error {
	path := filepath.Join(d.dir, markerName+".probe")
	f, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return explain(d.dir, err)
	}
	defer os.Remove(path)
	defer f.Close()
	page, err := unix.Mmap(int(f.Fd()), 0, os.Getpagesize(), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	if err != nil {
		return Unsuitable.errorf("the file system at %s (%s) cannot map files into memory, which the index needs; move its files away, and format it as ext4",
			d.dir, d.mount.kind)
	}
	return explain(d.dir, unix.Munmap(page))
}
