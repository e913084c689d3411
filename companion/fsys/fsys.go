// Package fsys reads and creates files through handles on their folders. It
// never follows a symbolic link below the folder first opened, and no path is
// too long or too deep for it.
package fsys

import (
	"errors"
	"io"
	"os"
	"slices"

	"github.com/porch-backup/porch/companion/tree"
)

// Info is what the file system says of an entry. The Entry lacks its target,
// attributes and content.
type Info struct {
	tree.Entry
	Length int64
	Volume uint64 // differs between file systems
	// CloudOnly marks a placeholder, which the system downloads if it is read.
	CloudOnly bool
}

// Same reports whether two Infos of a file agree in length, times and inode.
func (i *Info) Same(other *Info) bool {
	return i.Length == other.Length && i.Modified == other.Modified && i.Changed == other.Changed && i.Inode == other.Inode
}

// errNotFile means that something else was found where a file was expected.
var errNotFile = errors.New("it is not a plain file")

// Names returns the names in the folder, in rising order of their bytes.
func (d *Dir) Names() ([]string, error) {
	names, err := d.File.Readdirnames(-1)
	slices.Sort(names)
	return names, withoutPath(err)
}

// withoutPath unwraps a PathError. Its path is relative to a folder handle, and
// callers name the whole path themselves.
func withoutPath(err error) error {
	if e, ok := errors.AsType[*os.PathError](err); ok {
		return e.Err
	}
	return err
}

// requireRegular takes the results of an open call, and adds the file's Info. It
// closes the file and fails unless that is a regular file.
func requireRegular(f *os.File, err error) (*os.File, Info, error) {
	if err != nil {
		return nil, Info{}, withoutPath(err)
	}
	info, err := StatFile(f)
	if err == nil && info.Type != tree.File {
		err = errNotFile
	}
	if err != nil {
		_ = f.Close()
		return nil, Info{}, err
	}
	return f, info, nil
}

// ReadFile returns up to limit bytes from the start of a file.
func (d *Dir) ReadFile(name string, limit int64) ([]byte, error) {
	f, _, err := d.Open(name)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	return io.ReadAll(io.LimitReader(f, limit))
}

// Unkept has an error for each part of an entry's metadata that could not be set.
type Unkept struct{ Owner, Mode, Times, Attributes error }

// renameIfFree is for file systems without an exclusive rename. It is not atomic.
func (d *Dir) renameIfFree(from, to string) error {
	if _, err := d.Stat(to); err == nil {
		return os.ErrExist
	}
	return d.Replace(from, to)
}
