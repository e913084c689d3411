package buffer

import (
	"os"

	"golang.org/x/sys/unix"
)

// startWriteback hands each finished megabyte of a file to the disk. The final
// sync then has little left to do, and a router's memory does not fill up with
// dirty pages.
func startWriteback(f *os.File, offset, length int64) {
	const step = 1 << 20
	if from, to := offset/step*step, (offset+length)/step*step; to > from {
		_ = unix.SyncFileRange(int(f.Fd()), from, to-from, unix.SYNC_FILE_RANGE_WRITE) // only a hint
	}
}
