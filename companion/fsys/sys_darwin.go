package fsys

import (
	"golang.org/x/sys/unix"

	"github.com/porch-backup/porch/companion/internal/placeholder"
)

const (
	noAtime        = 0
	errNoAttribute = unix.ENOATTR
)

// path names an entry for the calls that take no folder handle.
func (d *Dir) path(name string) string { return d.File.Name() + "/" + name }

func (d *Dir) mknod(name string, mode uint32, device int) error {
	if mode&unix.S_IFMT == unix.S_IFIFO {
		return unix.Mkfifo(d.path(name), mode&^unix.S_IFMT)
	}
	return unix.Mknod(d.path(name), mode, device)
}

func renameExclusive(dir int, from, to string) error {
	return unix.RenameatxNp(dir, from, dir, to, unix.RENAME_EXCL)
}

// Chmod sets the permissions of an entry, without following a symbolic link.
func (d *Dir) Chmod(name string, mode uint32) error {
	return unix.Fchmodat(d.fd, name, mode, unix.AT_SYMLINK_NOFOLLOW)
}

// IsVirtual reports whether the folder shows the kernel's state, not files.
func (d *Dir) IsVirtual() bool {
	var st unix.Statfs_t
	return unix.Fstatfs(d.fd, &st) == nil && unix.ByteSliceToString(st.Fstypename[:]) == "devfs"
}

func isHidden(st *unix.Stat_t) bool { return st.Flags&unix.UF_HIDDEN != 0 }

// hide hides an open file or folder from the Finder.
func hide(fd int) error {
	var st unix.Stat_t
	if err := unix.Fstat(fd, &st); err != nil {
		return err
	}
	return unix.Fchflags(fd, int(st.Flags|unix.UF_HIDDEN))
}

func isPlaceholder(st *unix.Stat_t) bool { return placeholder.OnMacOS(st.Flags) }
