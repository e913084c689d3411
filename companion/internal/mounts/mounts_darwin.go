package mounts

import (
	"os"

	"golang.org/x/sys/unix"

	"github.com/porch-backup/porch/companion/internal/pathcase"
)

// KindOf describes an open folder.
func KindOf(*os.File) Kind { return Unknown }

// IsPorch reports whether `porch mount` is on a path without symbolic links. It
// does not touch the mount, which may be another user's or have lost its process.
func IsPorch(path string) bool {
	n, _ := unix.Getfsstat(nil, unix.MNT_NOWAIT)
	table := make([]unix.Statfs_t, max(n, 0))
	n, err := unix.Getfsstat(table, unix.MNT_NOWAIT)
	if err != nil {
		return false
	}
	for _, m := range table[:min(n, len(table))] {
		if unix.ByteSliceToString(m.Mntfromname[:]) == porchName && pathcase.Same(unix.ByteSliceToString(m.Mntonname[:]), path) {
			return true
		}
	}
	return false
}
