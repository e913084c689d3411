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

var typeOfFormat = map[uint32]tree.Type{
	unix.S_IFREG: tree.File, unix.S_IFDIR: tree.Dir, unix.S_IFLNK: tree.Symlink, unix.S_IFIFO: tree.FIFO,
	unix.S_IFCHR: tree.CharDevice, unix.S_IFBLK: tree.BlockDevice, unix.S_IFSOCK: tree.Socket,
}

//nolint:unconvert // the fields' types differ between systems
func infoOf(name string, st *unix.Stat_t) Info {
	stamp := func(t unix.Timespec) tree.Time { return tree.Time{Seconds: int64(t.Sec), Nanos: uint32(t.Nsec) % 1e9} }
	i := Info{Length: st.Size, Volume: uint64(st.Dev), Entry: tree.Entry{
		Name: name, Type: typeOfFormat[uint32(st.Mode)&unix.S_IFMT], Mode: uint32(st.Mode) & 0o7777, UID: st.Uid, GID: st.Gid,
		Modified: stamp(st.Mtim), Changed: stamp(st.Ctim), Inode: st.Ino,
	}}
	i.CloudOnly = isPlaceholder(st)
	if i.Type != tree.Dir && st.Nlink > 1 {
		i.Flags = tree.Linked
		i.Device = i.Volume
	}
	if i.Type == tree.File && int64(st.Blocks)*512 < st.Size {
		i.Flags |= tree.Sparse
	}
	if isHidden(st) {
		i.Flags |= tree.Hidden
	}
	if i.Type == tree.CharDevice || i.Type == tree.BlockDevice {
		i.Major, i.Minor = unix.Major(uint64(st.Rdev)), unix.Minor(uint64(st.Rdev))
	}
	return i
}

// Stat describes an entry of d. A symbolic link is described itself.
func (d *Dir) Stat(name string) (Info, error) {
	var st unix.Stat_t
	err := retryEINTR(func() error { return unix.Fstatat(d.fd, name, &st, unix.AT_SYMLINK_NOFOLLOW) })
	return infoOf(name, &st), err
}

// StatFile describes an open file or folder, and leaves the name empty.
func StatFile(f *os.File) (Info, error) {
	var st unix.Stat_t
	err := retryEINTR(func() error { return unix.Fstat(int(f.Fd()), &st) })
	return infoOf("", &st), err
}

// FileAttributes returns the extended attributes of an open file or folder.
func FileAttributes(f *os.File) ([]tree.Attribute, error) {
	fd := int(f.Fd())
	return readXattrs(func(p []byte) (int, error) { return unix.Flistxattr(fd, p) },
		func(name string, p []byte) (int, error) { return unix.Fgetxattr(fd, name, p) })
}

// Attributes returns the extended attributes of an entry that cannot be opened.
func (d *Dir) Attributes(name string) ([]tree.Attribute, error) {
	path := d.path(name)
	list, err := readXattrs(func(p []byte) (int, error) { return unix.Llistxattr(path, p) },
		func(name string, p []byte) (int, error) { return unix.Lgetxattr(path, name, p) })
	if errors.Is(err, unix.ENOENT) || errors.Is(err, unix.ENAMETOOLONG) {
		err = nil // the system offers no way to name the entry
	}
	return list, err
}

func readXattrs(list func([]byte) (int, error), get func(string, []byte) (int, error)) (all []tree.Attribute, err error) {
	names, err := readSized(list)
	if errors.Is(err, errors.ErrUnsupported) {
		return nil, nil
	}
	for _, name := range slices.Sorted(strings.FieldsFuncSeq(names, func(r rune) bool { return r == 0 })) {
		value, getErr := readSized(func(p []byte) (int, error) { return get(name, p) })
		switch {
		case getErr == nil:
			all = append(all, tree.Attribute{Name: name, Value: value})
		case !errors.Is(getErr, errNoAttribute): // one removed since the listing is no error
			err = getErr
		}
	}
	return all, err
}

// readSized asks for a value's length and then for the value, which may have grown.
func readSized(read func([]byte) (int, error)) (string, error) {
	for tries := 0; ; tries++ {
		n, err := read(nil)
		if err != nil || n == 0 {
			return "", err
		}
		buffer := make([]byte, n)
		n, err = read(buffer)
		if err == nil {
			return string(buffer[:n]), nil
		}
		if !errors.Is(err, unix.ERANGE) || tries == 3 {
			return "", err
		}
	}
}

// metadataSetter has the system calls that change one entry, by handle or by name.
type metadataSetter struct {
	chown    func(uid, gid int) error
	setxattr func(name string, value []byte) error
	chmod    func(mode uint32) error
	utimes   func(times []unix.Timespec) error
}

// apply sets the owner first, since that clears set-ID bits and capabilities.
func (s metadataSetter) apply(e *tree.Entry) (u Unkept) {
	mode := e.Mode
	if !e.Is(tree.NoOwner) {
		u.Owner = s.chown(int(e.UID), int(e.GID))
		if u.Owner != nil {
			_ = s.chown(-1, int(e.GID))
			if e.Type != tree.Dir {
				mode &^= unix.S_ISUID | unix.S_ISGID // the file would run as the wrong user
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
	u.Times = err
	if err == nil {
		u.Times = s.utimes([]unix.Timespec{modified, modified})
	}
	return u
}

// SetFile gives the metadata of e to f, which is open under a name in d.
func (d *Dir) SetFile(f *os.File, name string, e *tree.Entry) Unkept {
	fd := int(f.Fd())
	u := metadataSetter{
		chown:    func(uid, gid int) error { return unix.Fchown(fd, uid, gid) },
		setxattr: func(name string, value []byte) error { return unix.Fsetxattr(fd, name, value, 0) },
		chmod:    func(mode uint32) error { return unix.Fchmod(fd, mode) },
		utimes: func(times []unix.Timespec) error {
			return unix.UtimesNanoAt(d.fd, name, times, unix.AT_SYMLINK_NOFOLLOW)
		},
	}.apply(e)
	if e.Is(tree.Hidden) {
		if err := hide(fd); err != nil {
			u.Attributes = err
		}
	}
	return u
}

// SetSpecial gives the metadata of e to an entry that cannot be opened.
func (d *Dir) SetSpecial(name string, e *tree.Entry) Unkept {
	return metadataSetter{
		chown:    func(uid, gid int) error { return unix.Fchownat(d.fd, name, uid, gid, unix.AT_SYMLINK_NOFOLLOW) },
		setxattr: func(attribute string, value []byte) error { return unix.Lsetxattr(d.path(name), attribute, value, 0) },
		chmod:    func(mode uint32) error { return d.Chmod(name, mode) },
		utimes: func(times []unix.Timespec) error {
			return unix.UtimesNanoAt(d.fd, name, times, unix.AT_SYMLINK_NOFOLLOW)
		},
	}.apply(e)
}
