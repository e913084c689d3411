//go:build darwin || freebsd

package disk

import "golang.org/x/sys/unix"

func space(dir string) (free, total int64, err error) {
	var st unix.Statfs_t
	if err := unix.Statfs(dir, &st); err != nil {
		return 0, 0, err
	}
	unit := int64(st.Bsize)
	return max(0, int64(st.Bavail)) * unit, int64(st.Blocks) * unit, nil
}
