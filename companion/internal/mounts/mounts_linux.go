package mounts

import (
	"os"
	"strings"

	"golang.org/x/sys/unix"
)

// KindOf describes an open folder. Unlike device numbers, it finds bind mounts,
// and does not take a Btrfs subvolume for a mount.
func KindOf(dir *os.File) Kind {
	fd := int(dir.Fd())
	var st unix.Statx_t
	if unix.Statx(fd, "", unix.AT_EMPTY_PATH, 0, &st) != nil || st.Attributes_mask&unix.STATX_ATTR_MOUNT_ROOT == 0 {
		return Unknown
	}
	if st.Attributes&unix.STATX_ATTR_MOUNT_ROOT == 0 {
		return None
	}
	var system unix.Statfs_t
	if unix.Fstatfs(fd, &system) == nil && (system.Type == unix.SQUASHFS_MAGIC || system.Type == unix.OVERLAYFS_SUPER_MAGIC) {
		return Image
	}
	return Disk
}

var escaper = strings.NewReplacer(" ", `\040`, "\t", `\011`, "\n", `\012`, `\`, `\134`)

// IsPorch reports whether `porch mount` is on a path without symbolic links. It
// does not touch the mount, which may be another user's or have lost its process.
func IsPorch(path string) (found bool) {
	table, _ := os.ReadFile("/proc/self/mounts")
	path = escaper.Replace(path)
	for line := range strings.Lines(string(table)) {
		if fields := strings.Split(line, " "); len(fields) > 2 && fields[1] == path {
			found = fields[2] == "fuse."+porchName // a later mount covers an earlier one
		}
	}
	return found
}
