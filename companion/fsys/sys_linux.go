package fsys

import (
	"strconv"

	"golang.org/x/sys/unix"
)

const (
	noAtime        = unix.O_NOATIME
	errNoAttribute = unix.ENODATA
)

func procPath(fd int) string { return "/proc/self/fd/" + strconv.Itoa(fd) }

// path names an entry for the calls that take no folder handle.
func (d *Dir) path(name string) string { return procPath(d.fd) + "/" + name }

func (d *Dir) mknod(name string, mode uint32, device int) error {
	return unix.Mknodat(d.fd, name, mode, device)
}

func renameExclusive(dir int, from, to string) error {
	return unix.Renameat2(dir, from, dir, to, unix.RENAME_NOREPLACE)
}

// Chmod sets the permissions of an entry that is not a symbolic link. Before
// Linux 6.6 fchmodat always follows one, so the entry is pinned first.
func (d *Dir) Chmod(name string, mode uint32) error {
	fd, err := open(d.fd, name, unix.O_PATH|unix.O_NOFOLLOW)
	if err != nil {
		return err
	}
	defer unix.Close(fd)
	var st unix.Stat_t
	if err := unix.Fstat(fd, &st); err != nil {
		return err
	}
	if st.Mode&unix.S_IFMT == unix.S_IFLNK {
		return unix.ELOOP
	}
	return unix.Chmod(procPath(fd), mode)
}

// IsVirtual reports whether the folder shows the kernel's state, not files.
func (d *Dir) IsVirtual() bool {
	var st unix.Statfs_t
	if unix.Fstatfs(d.fd, &st) != nil {
		return false
	}
	switch uint32(st.Type) {
	case unix.PROC_SUPER_MAGIC, unix.SYSFS_MAGIC, unix.DEVPTS_SUPER_MAGIC, unix.CGROUP_SUPER_MAGIC, unix.CGROUP2_SUPER_MAGIC:
		return true
	}
	return false
}

// Linux hides files only by their names.

func isHidden(*unix.Stat_t) bool { return false }
func hide(int) error             { return nil }

func isPlaceholder(*unix.Stat_t) bool { return false }
