// Package disk answers questions about the disk under a folder, and keeps a
// gateway from writing anywhere but on its own.
//
// Guard.Claim yields a Disk, and Disk.Watch then looks at it until it is lost. Watch
// runs each check in a goroutine, since a stalled disk blocks it. Only Ballast has a lock.
package disk

import (
	"io/fs"

	"github.com/porch-backup/porch/internal/fault"
)

// Space returns the bytes that an unprivileged user may still write on the
// file system of dir, and its whole size.
func Space(dir string) (free, total int64, err error) {
	if free, total, err = space(dir); err != nil {
		return 0, 0, &fs.PathError{Op: "measure free space of", Path: dir, Err: err}
	}
	return fault.Free(dir, free), total, nil
}
