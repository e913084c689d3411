package loopdisk

import (
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"
)

// Fill lets a file of someone else's grow until so many bytes of the disk are free, and
// returns its path. It may be repeated.
func (d *Disk) Fill(leave int64) string {
	d.t.Helper()
	f, err := os.OpenFile(filepath.Join(d.Point, "films"), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		d.t.Fatal(err)
	}
	defer f.Close()
	var stat unix.Statfs_t
	if err := unix.Statfs(d.Point, &stat); err != nil {
		d.t.Fatal(err)
	}
	chunk := make([]byte, 1<<20)
	for left := int64(stat.Bavail)*int64(stat.Bsize) - leave; left > 0; left -= int64(len(chunk)) {
		if _, err := f.Write(chunk[:min(left, int64(len(chunk)))]); err != nil {
			break // the file system needed the rest for itself
		}
	}
	return f.Name()
}
