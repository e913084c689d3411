//go:build linux || darwin

package restore

import (
	"golang.org/x/sys/unix"

	"github.com/porch-backup/porch/companion/fsys"
	"github.com/porch-backup/porch/companion/tree"
)

// setModified sets a folder's modification time, and keeps its access time.
func setModified(dir *fsys.Dir, t tree.Time) error {
	fd := int(dir.File.Fd())
	var now unix.Stat_t
	if err := unix.Fstat(fd, &now); err != nil {
		return err
	}
	modified, err := unix.TimeToTimespec(t.Time())
	if err != nil {
		return err
	}
	return unix.UtimesNanoAt(fd, ".", []unix.Timespec{now.Atim, modified}, 0)
}
