package disk

import (
	"io/fs"
	"os"
	"syscall"

	"golang.org/x/sys/unix"
)

// allocate gives a file size bytes of the disk without writing them. Its length stays, so
// that a copy of the folder does not usually carry them along.
func allocate(f *os.File, size int64) error {
	return unix.Fallocate(int(f.Fd()), unix.FALLOC_FL_KEEP_SIZE, 0, size)
}

// allocated returns what removing a file would free.
func allocated(info fs.FileInfo) int64 {
	stat, ok := info.Sys().(*syscall.Stat_t)
	if !ok {
		return info.Size()
	}
	return int64(stat.Blocks) * 512
}

// Preallocate gives a sparse file all its blocks, and reports whether writing to it can then
// never need more. That holds only where files are overwritten in place, as on ext4.
func Preallocate(path string) bool {
	f, err := os.OpenFile(path, os.O_RDWR, 0)
	if err != nil {
		return false
	}
	defer f.Close()
	var system unix.Statfs_t
	if unix.Fstatfs(int(f.Fd()), &system) != nil || system.Type != unix.EXT4_SUPER_MAGIC {
		return false
	}
	info, err := f.Stat()
	return err == nil && allocate(f, info.Size()) == nil
}
