//go:build linux || darwin

package fsys

import (
	"errors"
	"os"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/porch-backup/porch/companion/tree"
)

var types = map[uint32]tree.Type{
	unix.S_IFREG: tree.File, unix.S_IFDIR: tree.Dir, unix.S_IFLNK: tree.Symlink, unix.S_IFIFO: tree.FIFO,
	unix.S_IFCHR: tree.CharDevice, unix.S_IFBLK: tree.BlockDevice, unix.S_IFSOCK: tree.Socket,
}

//nolint:unconvert // the fields' types differ between systems
func infoOf(name string, st *unix.Stat_t) Info {
	stamp := func(t unix.Timespec) tree.Time { return tree.Time{Seconds: int64(t.Sec), Nanos: uint32(t.Nsec) % 1e9} }
	i := Info{Length: st.Size, Volume: uint64(st.Dev), Entry: tree.Entry{
		Name: name, Type: types[uint32(st.Mode)&unix.S_IFMT], Mode: uint32(st.Mode) & 0o7777, UID: st.Uid, GID: st.Gid,
		Modified: stamp(st.Mtim), Changed: stamp(st.Ctim), Inode: st.Ino,
	}}
	if i.Type != tree.Dir && st.Nlink > 1 {
		i.Flags, i.Device = tree.Linked, i.Volume
	}
	if i.Type == tree.File && int64(st.Blocks)*512 < st.Size {
		i.Flags |= tree.Sparse
	}
	if i.Type == tree.CharDevice || i.Type == tree.BlockDevice {
		i.Major, i.Minor = unix.Major(uint64(st.Rdev)), unix.Minor(uint64(st.Rdev))
	}
	return i
}

// Stat describes an entry of d. A symbolic link is described itself.
func (d *Dir) Stat(name string) (Info, error) {
	var st unix.Stat_t
	err := retry(func() error { return unix.Fstatat(d.fd, name, &st, unix.AT_SYMLINK_NOFOLLOW) })
	return infoOf(name, &st), err
}

// StatFile describes an open file or folder, and leaves the name empty.
func StatFile(f *os.File) (Info, error) {
	var st unix.Stat_t
	err := retry(func() error { return unix.Fstat(int(f.Fd()), &st) })
	return infoOf("", &st), err
}

// FileAttributes returns the extended attributes of an open file or folder.
func FileAttributes(f *os.File) ([]tree.Attribute, error) {
	fd := int(f.Fd())
	return attributes(func(p []byte) (int, error) { return unix.Flistxattr(fd, p) },
		func(name string, p []byte) (int, error) { return unix.Fgetxattr(fd, name, p) })
}

// Attributes returns the extended attributes of an entry that cannot be opened.
func (d *Dir) Attributes(name string) ([]tree.Attribute, error) {
	path := d.path(name)
	list, err := attributes(func(p []byte) (int, error) { return unix.Llistxattr(path, p) },
		func(name string, p []byte) (int, error) { return unix.Lgetxattr(path, name, p) })
	if errors.Is(err, unix.ENOENT) || errors.Is(err, unix.ENAMETOOLONG) {
		err = nil // the system offers no way to name the entry
	}
	return list, err
}

func attributes(list func([]byte) (int, error), get func(string, []byte) (int, error)) (all []tree.Attribute, err error) {
	names, err := sized(list)
	if errors.Is(err, errors.ErrUnsupported) {
		return nil, nil
	}
	for _, name := range slices.Sorted(strings.FieldsFuncSeq(names, func(r rune) bool { return r == 0 })) {
		switch value, failure := sized(func(p []byte) (int, error) { return get(name, p) }); {
		case failure == nil:
			all = append(all, tree.Attribute{Name: name, Value: value})
		case !errors.Is(failure, errNoAttribute):
			err = failure
		}
	}
	return all, err
}

// sized asks for a value's length and then for the value, which may have grown.
func sized(read func([]byte) (int, error)) (string, error) {
	for tries := 0; ; tries++ {
		n, err := read(nil)
		if err != nil || n == 0 {
			return "", err
		}
		buffer := make([]byte, n)
		if n, err = read(buffer); err == nil {
			return string(buffer[:n]), nil
		} else if !errors.Is(err, unix.ERANGE) || tries == 3 {
			return "", err
		}
	}
}

// setter is the calls that change one entry.
type setter struct {
	chown    func(uid, gid int) error
	setxattr func(name string, value []byte) error
	chmod    func(mode uint32) error
	utimes   func(times []unix.Timespec) error
}

// apply sets the owner first, since that clears set-ID bits and capabilities.
func (s setter) apply(e *tree.Entry) (u Unkept) {
	mode := e.Mode
	if !e.Is(tree.NoOwner) {
		if u.Owner = s.chown(int(e.UID), int(e.GID)); u.Owner != nil {
			_ = s.chown(-1, int(e.GID))
			if e.Type != tree.Dir {
				mode &^= unix.S_ISUID | unix.S_ISGID // they would lend the wrong person's rights
			}
		}
	}
	for _, a := range e.Attributes {
		if err := s.setxattr(a.Name, []byte(a.Value)); err != nil {
			u.Attributes = err
		}
	}
	if e.Type != tree.Symlink {
		u.Mode = s.chmod(mode)
	}
	modified, err := unix.TimeToTimespec(e.Modified.Time())
	if u.Times = err; err == nil {
		u.Times = s.utimes([]unix.Timespec{modified, modified})
	}
	return u
}

// SetFile gives the metadata of e to f, which is open under a name in d.
func (d *Dir) SetFile(f *os.File, name string, e *tree.Entry) Unkept {
	fd := int(f.Fd())
	return setter{
		func(uid, gid int) error { return unix.Fchown(fd, uid, gid) },
		func(name string, value []byte) error { return unix.Fsetxattr(fd, name, value, 0) },
		func(mode uint32) error { return unix.Fchmod(fd, mode) },
		func(times []unix.Timespec) error {
			return unix.UtimesNanoAt(d.fd, name, times, unix.AT_SYMLINK_NOFOLLOW)
		},
	}.apply(e)
}

// SetSpecial gives the metadata of e to an entry that cannot be opened.
func (d *Dir) SetSpecial(name string, e *tree.Entry) Unkept {
	return setter{
		func(uid, gid int) error { return unix.Fchownat(d.fd, name, uid, gid, unix.AT_SYMLINK_NOFOLLOW) },
		func(attribute string, value []byte) error { return unix.Lsetxattr(d.path(name), attribute, value, 0) },
		func(mode uint32) error { return d.Chmod(name, mode) },
		func(times []unix.Timespec) error {
			return unix.UtimesNanoAt(d.fd, name, times, unix.AT_SYMLINK_NOFOLLOW)
		},
	}.apply(e)
}
