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
}

// Same reports whether nothing shows that a file changed between two looks.
func (i *Info) Same(other *Info) bool {
	return i.Length == other.Length && i.Modified == other.Modified && i.Changed == other.Changed && i.Inode == other.Inode
}

// errNotFile means that something else was found where a file was expected.
var errNotFile = errors.New("it is not a plain file")

// Names returns the names in the folder, in rising order of their bytes.
func (d *Dir) Names() ([]string, error) {
	names, err := d.File.Readdirnames(-1)
	slices.Sort(names)
	return names, bare(err)
}

// bare drops the path from an error, since it would be only part of the path.
func bare(err error) error {
	if e, ok := errors.AsType[*os.PathError](err); ok {
		return e.Err
	}
	return err
}

// regular passes on an opened file, with what it is, only if it is a plain one.
func regular(f *os.File, err error) (*os.File, Info, error) {
	if err != nil {
		return nil, Info{}, bare(err)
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

// Unkept is the parts of an entry's metadata that the target would not take.
type Unkept struct{ Owner, Mode, Times, Attributes error }

func (d *Dir) renameIfFree(from, to string) error {
	if _, err := d.Stat(to); err == nil {
		return os.ErrExist
	}
	return d.Replace(from, to)
}
