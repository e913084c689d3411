package fsys

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
	"time"

	"golang.org/x/sys/windows"

	"github.com/porch-backup/porch/companion/internal/placeholder"
	"github.com/porch-backup/porch/companion/tree"
)

func infoOf(fi fs.FileInfo) Info {
	i := Info{Length: fi.Size(), Entry: tree.Entry{
		Name: fi.Name(), Type: tree.File, Flags: tree.NoOwner, Mode: uint32(fi.Mode().Perm()) &^ 0o022, Modified: tree.TimeOf(fi.ModTime()),
	}}
	if data, ok := fi.Sys().(*syscall.Win32FileAttributeData); ok {
		i.Flags |= flagsOf(data.FileAttributes)
		i.CloudOnly = placeholder.OnWindows(data.FileAttributes)
	}
	if fi.IsDir() {
		i.Type = tree.Dir
		i.Mode = 0o755 // on a folder, the read-only attribute only tells Explorer to read desktop.ini
	}
	return i
}

// Stat describes an entry of d. A symbolic link is described itself.
func (d *Dir) Stat(name string) (Info, error) {
	fi, err := d.root.Lstat(name)
	if errors.Is(err, fs.ErrPermission) {
		// A Root asks for the right to read, which junctions such as My Music deny.
		fi, err = os.Lstat(filepath.Join(d.path, name))
	}
	if err != nil {
		return Info{}, withoutPath(err)
	}
	i := infoOf(fi)
	if fi.Mode()&(fs.ModeSymlink|fs.ModeIrregular) != 0 {
		if _, err := d.Readlink(name); err == nil {
			i.Type = tree.Symlink
		}
	}
	if i.Type == tree.File && !i.CloudOnly {
		// Only a handle tells the time of the last change, and opening a placeholder may download it.
		if f, opened, err := d.Open(name); err == nil {
			i = opened
			_ = f.Close()
		}
	}
	i.Name = name
	return i, nil
}

// StatFile describes an open file or folder, and leaves the name empty.
func StatFile(f *os.File) (Info, error) {
	fi, err := f.Stat()
	if err != nil {
		return Info{}, withoutPath(err)
	}
	i := infoOf(fi)
	i.Name = ""
	if isDriveRoot(f) {
		i.Flags &^= tree.AttributesKnown | tree.Hidden | tree.System
	}
	handle := windows.Handle(f.Fd())
	if basic, err := readBasicInfo(handle); err == nil {
		i.Changed = tree.TimeOf(time.Unix(0, basic.changed.Nanoseconds()))
	}
	var file windows.ByHandleFileInformation
	if i.Type == tree.File && windows.GetFileInformationByHandle(handle, &file) == nil {
		i.Inode = uint64(file.FileIndexHigh)<<32 | uint64(file.FileIndexLow)
		if file.NumberOfLinks > 1 {
			i.Flags |= tree.Linked
			i.Device = uint64(file.VolumeSerialNumber)
		}
		if file.FileAttributes&windows.FILE_ATTRIBUTE_SPARSE_FILE != 0 {
			i.Flags |= tree.Sparse
		}
	}
	return i, nil
}

// FileAttributes returns nothing: Windows has no extended attributes of this kind.
func FileAttributes(*os.File) ([]tree.Attribute, error) { return nil, nil }

// Attributes is like FileAttributes.
func (*Dir) Attributes(string) ([]tree.Attribute, error) { return nil, nil }

// Chmod sets or clears the read-only attribute.
func (d *Dir) Chmod(name string, mode uint32) error {
	return withoutPath(d.root.Chmod(name, fs.FileMode(mode).Perm()))
}

// SetFile gives the metadata of e to f, which is open under a name in d.
func (d *Dir) SetFile(f *os.File, name string, e *tree.Entry) Unkept {
	u := d.SetSpecial(name, e)
	// Closing a handle that wrote may set the time again, unless it was set through that one.
	at := windows.NsecToFiletime(e.Modified.Time().UnixNano())
	u.Times = windows.SetFileTime(windows.Handle(f.Fd()), nil, nil, &at)
	if u.Times != nil {
		u.Times = withoutPath(d.root.Chtimes(name, time.Time{}, e.Modified.Time()))
	}
	if e.Type == tree.File {
		u.Mode = d.Chmod(name, e.Mode)
	}
	if err := d.setAttributes(name, e); err != nil {
		u.Attributes = fmt.Errorf("hidden and system: %w", err)
	}
	return u
}

// SetSpecial reports what a symbolic link cannot be given here.
func (*Dir) SetSpecial(_ string, e *tree.Entry) Unkept {
	u := Unkept{Times: errors.ErrUnsupported}
	if !e.Is(tree.NoOwner) {
		u.Owner = errors.ErrUnsupported
	}
	if len(e.Attributes) > 0 {
		u.Attributes = errors.ErrUnsupported
	}
	return u
}
