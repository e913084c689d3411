// Package atomicfile writes files so that a power cut leaves either the old
// content or the new, never a mixture.
package atomicfile

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"syscall"
	"time"

	"github.com/porch-backup/porch/internal/fault"
	"github.com/porch-backup/porch/internal/oserr"
)

// Write replaces the file at path with data, readable by its owner alone, and
// returns once the change is durable.
func Write(path string, data []byte) error {
	f, err := os.CreateTemp(filepath.Dir(path), "."+filepath.Base(path)+".*")
	if err != nil {
		return err
	}
	_, err = f.Write(data)
	if err == nil {
		err = Commit(f, path)
	}
	if err != nil {
		_ = f.Close()
		_ = os.Remove(f.Name())
	}
	return err
}

// Commit syncs and closes f, then moves it to path for good. Both must be on
// one file system.
func Commit(f *os.File, path string) error {
	if err := errors.Join(fault.Sync(f), f.Close()); err != nil {
		return err
	}
	err := os.Rename(f.Name(), path)
	for tries := 0; tries < 20 && oserr.InUse(err); tries++ {
		time.Sleep(50 * time.Millisecond)
		err = os.Rename(f.Name(), path)
	}
	if err != nil {
		return err
	}
	return SyncDir(filepath.Dir(path))
}

// MkdirAll makes a private folder and its missing parents, durably: a synced
// file is still lost if the folder that names it is not.
func MkdirAll(dir string) error {
	if isDir(dir) {
		return nil
	}
	parent := filepath.Dir(filepath.Clean(dir))
	if parent != filepath.Clean(dir) {
		if err := MkdirAll(parent); err != nil {
			return err
		}
	}
	if err := os.Mkdir(dir, 0o700); err != nil {
		madeMeanwhile := errors.Is(err, fs.ErrExist) && isDir(dir)
		if !madeMeanwhile {
			return err
		}
	}
	err := SyncDir(parent)
	if err != nil {
		_ = os.Remove(dir) // or else the next call would take it for durable
	}
	return err
}

func isDir(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.IsDir()
}

// SyncTree makes the names in a folder durable, and in those below it. A process
// that was killed may have left files in place that a power cut would still take.
func SyncTree(root string) error {
	return filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || !entry.IsDir() {
			return err
		}
		return SyncDir(path)
	})
}

// SyncDir makes the names in dir durable, where the system has a way to.
func SyncDir(dir string) error {
	if runtime.GOOS == "windows" {
		return nil
	}
	d, err := os.Open(dir)
	if err != nil {
		return err
	}
	err = fault.Sync(d)
	// Some FUSE and network file systems cannot sync a folder.
	if errors.Is(err, syscall.EINVAL) || errors.Is(err, errors.ErrUnsupported) {
		err = nil
	}
	return errors.Join(err, d.Close())
}
