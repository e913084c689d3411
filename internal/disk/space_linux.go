package disk

import "golang.org/x/sys/unix"

func space(dir string) (free, total int64, err error) {
	var st unix.Statfs_t
	if err := unix.Statfs(dir, &st); err != nil {
		return 0, 0, err
	}
	// Blocks are counted in fragments; Bsize is only the best size for a write.
	unit := uint64(st.Frsize)
	return int64(st.Bavail * unit), int64(st.Blocks * unit), nil
}
