package fsys

import (
	"errors"
	"os"
	"path/filepath"

	"golang.org/x/sys/windows"

	"github.com/porch-backup/porch/companion/tree"
)

// Dir is an open folder. The names given to its methods are single components.
// An os.Root for each folder keeps every call inside it.
type Dir struct {
	File *os.File
	root *os.Root
	path string
}

func newDir(path string, root *os.Root, err error) (*Dir, error) {
	if err != nil {
		return nil, withoutPath(err)
	}
	f, err := root.Open(".")
	if err != nil {
		_ = root.Close()
		return nil, withoutPath(err)
	}
	return &Dir{f, root, path}, nil
}

// OpenPath opens a folder by a path, which may lead through symbolic links.
func OpenPath(path string) (*Dir, error) {
	root, err := os.OpenRoot(path)
	return newDir(path, root, err)
}

// OpenDir opens a folder within d.
func (d *Dir) OpenDir(name string) (*Dir, error) {
	info, err := d.Stat(name)
	if err != nil {
		return nil, err
	}
	if info.Type != tree.Dir {
		return nil, windows.ERROR_DIRECTORY
	}
	root, err := d.root.OpenRoot(name)
	return newDir(filepath.Join(d.path, name), root, err)
}

// Close releases the folder.
func (d *Dir) Close() {
	_ = d.File.Close()
	_ = d.root.Close()
}

// Open opens a plain file for reading.
func (d *Dir) Open(name string) (*os.File, Info, error) { return requireRegular(d.root.Open(name)) }

// Create makes a new file, and fails if the name is taken.
func (d *Dir) Create(name string) (*os.File, error) {
	f, err := d.root.OpenFile(name, os.O_RDWR|os.O_CREATE|os.O_EXCL, 0o600)
	return f, withoutPath(err)
}

// Update opens a plain file for reading and writing.
func (d *Dir) Update(name string) (*os.File, Info, error) {
	if info, err := d.Stat(name); err == nil && info.Type != tree.File {
		return nil, Info{}, errNotFile
	}
	return requireRegular(d.root.OpenFile(name, os.O_RDWR, 0))
}

// Mkdir makes a folder.
func (d *Dir) Mkdir(name string) error { return withoutPath(d.root.Mkdir(name, 0o700)) }

// Remove deletes anything but a folder that has something in it.
func (d *Dir) Remove(name string) error {
	err := d.root.Remove(name)
	if errors.Is(err, windows.ERROR_INVALID_FUNCTION) {
		// A Root deletes by a newer call, which Wine answers as not implemented.
		err = os.Remove(filepath.Join(d.path, name))
	}
	return withoutPath(err)
}

// Replace renames an entry, over any other of the new name.
func (d *Dir) Replace(from, to string) error { return d.root.Rename(from, to) }

// Rename renames an entry, and fails if the new name is taken.
func (d *Dir) Rename(from, to string) error { return d.renameIfFree(from, to) }

// Link gives a new name in d to an entry of another folder.
func (d *Dir) Link(name string, dir *Dir, existing string) error {
	return os.Link(filepath.Join(dir.path, existing), filepath.Join(d.path, name))
}

// Readlink returns the target of a symbolic link or junction.
func (d *Dir) Readlink(name string) (string, error) {
	target, err := d.root.Readlink(name)
	if errors.Is(err, os.ErrPermission) { // as in Stat
		target, err = os.Readlink(filepath.Join(d.path, name))
	}
	return target, withoutPath(err)
}

// MakeSpecial makes a symbolic link. Windows has none of the other kinds.
func (d *Dir) MakeSpecial(name string, e *tree.Entry) error {
	if e.Type != tree.Symlink {
		return errors.ErrUnsupported
	}
	return d.root.Symlink(e.Target, name)
}

// IsVirtual reports whether the folder shows the kernel's state, not files.
func (*Dir) IsVirtual() bool { return false }

// NextData reports no holes. Their zeros are read, and deduplicated like any data.
func NextData(_ *os.File, offset, length int64) (start, end int64) { return offset, length }

// AllowHoles prepares a new file to be sparse, where the file system can.
func AllowHoles(f *os.File) {
	var returned uint32
	_ = windows.DeviceIoControl(windows.Handle(f.Fd()), windows.FSCTL_SET_SPARSE, nil, 0, nil, 0, &returned, nil)
}
