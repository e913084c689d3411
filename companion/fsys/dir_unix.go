//go:build linux || darwin

package fsys

import (
	"errors"
	"io"
	"os"
	"runtime"

	"golang.org/x/sys/unix"

	"github.com/porch-backup/porch/companion/tree"
)

// Dir is an open folder. The names given to its methods are single components.
type Dir struct {
	File *os.File
	fd   int
}

// retryEINTR repeats a call that a signal interrupted, as happens on FUSE and CIFS.
func retryEINTR(call func() error) error {
	for {
		if err := call(); !errors.Is(err, unix.EINTR) {
			return err
		}
	}
}

func open(dir int, name string, flags int) (fd int, err error) {
	err = retryEINTR(func() (err error) {
		fd, err = unix.Openat(dir, name, flags|unix.O_CLOEXEC, 0o600)
		return err
	})
	return fd, err
}

func openDir(parent int, name, path string, flags int) (*Dir, error) {
	fd, err := open(parent, name, flags|unix.O_RDONLY|unix.O_DIRECTORY)
	if err != nil {
		return nil, err
	}
	return &Dir{os.NewFile(uintptr(fd), path), fd}, nil
}

// OpenPath opens a folder by a path, which may lead through symbolic links.
func OpenPath(path string) (*Dir, error) { return openDir(unix.AT_FDCWD, path, path, 0) }

// OpenDir opens a folder within d.
func (d *Dir) OpenDir(name string) (*Dir, error) {
	return openDir(d.fd, name, d.File.Name()+"/"+name, unix.O_NOFOLLOW)
}

// Close releases the folder.
func (d *Dir) Close() { _ = d.File.Close() }

func (d *Dir) openFile(name string, flags int) (*os.File, error) {
	// Without O_NONBLOCK, a file swapped for a FIFO would hang the caller.
	fd, err := open(d.fd, name, flags|unix.O_NOFOLLOW|unix.O_NONBLOCK|unix.O_NOCTTY)
	if err != nil {
		return nil, err
	}
	// Clear O_NONBLOCK again, or os.NewFile would register the file with the poller.
	if _, err := unix.FcntlInt(uintptr(fd), unix.F_SETFL, flags&noAtime); err != nil {
		_ = unix.Close(fd)
		return nil, err
	}
	return os.NewFile(uintptr(fd), name), nil
}

// Open opens a plain file for reading, if possible without touching its access
// time.
func (d *Dir) Open(name string) (*os.File, Info, error) {
	f, err := d.openFile(name, unix.O_RDONLY|noAtime)
	if errors.Is(err, unix.EPERM) {
		f, err = d.openFile(name, unix.O_RDONLY)
	}
	return requireRegular(f, err)
}

// Create makes a new private file, and fails if the name is taken.
func (d *Dir) Create(name string) (*os.File, error) {
	fd, err := open(d.fd, name, unix.O_RDWR|unix.O_CREAT|unix.O_EXCL)
	if err != nil {
		return nil, err
	}
	return os.NewFile(uintptr(fd), name), nil
}

// Update opens a plain file for reading and writing.
func (d *Dir) Update(name string) (*os.File, Info, error) {
	return requireRegular(d.openFile(name, unix.O_RDWR))
}

// Mkdir makes a private folder.
func (d *Dir) Mkdir(name string) error {
	return retryEINTR(func() error { return unix.Mkdirat(d.fd, name, 0o700) })
}

// Remove deletes anything but a folder that has something in it.
func (d *Dir) Remove(name string) error {
	err := retryEINTR(func() error { return unix.Unlinkat(d.fd, name, 0) })
	if errors.Is(err, unix.EISDIR) || errors.Is(err, unix.EPERM) {
		if dirErr := unix.Unlinkat(d.fd, name, unix.AT_REMOVEDIR); !errors.Is(dirErr, unix.ENOTDIR) {
			return dirErr
		}
	}
	return err
}

// Replace renames an entry, over any other of the new name.
func (d *Dir) Replace(from, to string) error {
	return retryEINTR(func() error { return unix.Renameat(d.fd, from, d.fd, to) })
}

// Rename renames an entry, and fails if the new name is taken.
func (d *Dir) Rename(from, to string) error {
	err := retryEINTR(func() error { return renameExclusive(d.fd, from, to) })
	if errors.Is(err, unix.EINVAL) || errors.Is(err, errors.ErrUnsupported) {
		return d.renameIfFree(from, to)
	}
	return err
}

// Link gives a new name in d to an entry of another folder.
func (d *Dir) Link(name string, dir *Dir, existing string) error {
	return retryEINTR(func() error { return unix.Linkat(dir.fd, existing, d.fd, name, 0) })
}

// Readlink returns the target of a symbolic link.
func (d *Dir) Readlink(name string) (string, error) {
	for size := 256; ; size *= 4 {
		buffer := make([]byte, size)
		n, err := unix.Readlinkat(d.fd, name, buffer)
		if err != nil {
			return "", err
		}
		if n < size {
			return string(buffer[:n]), nil
		}
	}
}

// MakeSpecial makes a symbolic link, FIFO, device or socket.
func (d *Dir) MakeSpecial(name string, e *tree.Entry) error {
	if e.Type == tree.Symlink {
		return unix.Symlinkat(e.Target, d.fd, name)
	}
	if FormatOf(e.Type) == 0 {
		return errors.ErrUnsupported
	}
	return d.mknod(name, FormatOf(e.Type)|0o600, int(unix.Mkdev(e.Major, e.Minor)))
}

// FormatOf returns the bits of a mode that stand for a type, or zero.
func FormatOf(t tree.Type) uint32 {
	for format, known := range typeOfFormat {
		if known == t {
			return format
		}
	}
	return 0
}

// NextData returns the first stretch of a sparse file, at or after an offset,
// that is not a hole. With none left, both results are length.
func NextData(f *os.File, offset, length int64) (start, end int64) {
	if runtime.GOOS == "darwin" {
		return offset, length // APFS has been known to report holes where there is data
	}
	start, err := f.Seek(offset, unix.SEEK_DATA)
	if errors.Is(err, unix.ENXIO) {
		return length, length
	}
	if err == nil {
		end, err = f.Seek(start, unix.SEEK_HOLE)
	}
	_, rewindErr := f.Seek(offset, io.SeekStart)
	plausible := offset <= start && start < end
	if err != nil || rewindErr != nil || !plausible {
		return offset, length // reading a hole is harmless, and skipping data is not
	}
	return min(start, length), min(end, length)
}

// AllowHoles prepares a new file to be sparse, which Unix needs nothing for.
func AllowHoles(*os.File) {}
