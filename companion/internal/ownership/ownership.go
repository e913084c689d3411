// Package ownership keeps a run as root, such as under `sudo -E`, from leaving
// files in a user's folders that the user can no longer open or replace.
package ownership

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
)

// owner is a user and group by number.
type owner struct{ uid, gid int }

const rootID = 0

// userOf returns the owner of a folder, if this is root at work in someone else's.
func userOf(dir string) (owner, bool) {
	if os.Geteuid() != rootID {
		return owner{}, false
	}
	info, err := os.Stat(dir)
	if err != nil {
		return owner{}, false
	}
	o := ownerOf(info)
	return o, o.uid != rootID
}

// isRootsOwn reports whether an entry may be given away. A file with a second
// name may be any of root's, linked there by the user.
func isRootsOwn(info fs.FileInfo) bool {
	if ownerOf(info).uid != rootID {
		return false
	}
	return info.IsDir() || (info.Mode().IsRegular() && !hasOtherNames(info))
}

// Inherit gives a file or folder of root's to the user who owns the folder that it is in.
func Inherit(path string) {
	user, ok := userOf(filepath.Dir(path))
	if !ok {
		return
	}
	if info, err := os.Lstat(path); err == nil && isRootsOwn(info) {
		_ = os.Lchown(path, user.uid, user.gid) // a file system without owners refuses, and needs none
	}
}

// InheritAll gives all that is root's within a user's folder to that user.
func InheritAll(dir string) {
	user, ok := userOf(dir)
	if !ok {
		return
	}
	root, err := os.OpenRoot(dir)
	if err != nil {
		return
	}
	defer root.Close()
	_ = fs.WalkDir(root.FS(), ".", func(path string, _ fs.DirEntry, _ error) error {
		if info, err := root.Lstat(path); err == nil && isRootsOwn(info) {
			_ = root.Lchown(path, user.uid, user.gid)
		}
		return nil
	})
}

// MkdirAll is MakeFolders with os.MkdirAll.
func MkdirAll(path string, mode fs.FileMode) error {
	return MakeFolders(path, func(path string) error { return os.MkdirAll(path, mode) })
}

// MakeFolders calls mkdirAll. Under sudo, what that makes within a folder of the
// invoking user's becomes theirs.
func MakeFolders(path string, mkdirAll func(path string) error) error {
	var missing []string
	existing, _ := filepath.Abs(path)
	for filepath.Dir(existing) != existing {
		if _, err := os.Lstat(existing); !errors.Is(err, fs.ErrNotExist) {
			break
		}
		missing = append(missing, existing)
		existing = filepath.Dir(existing)
	}
	if err := mkdirAll(path); err != nil {
		return err
	}
	user, ok := userOf(existing)
	if !ok || strconv.Itoa(user.uid) != os.Getenv("SUDO_UID") {
		return nil
	}
	for _, made := range missing {
		_ = os.Lchown(made, user.uid, user.gid)
	}
	return nil
}

// EnsureLockFile makes an empty file that the folder's owner can open. It replaces
// one that they cannot, as root used to leave. A lock file has no content to lose.
func EnsureLockFile(path string) {
	f, err := os.OpenFile(path, os.O_RDONLY|os.O_CREATE, 0o600)
	if errors.Is(err, fs.ErrPermission) && os.Remove(path) == nil {
		f, err = os.OpenFile(path, os.O_RDONLY|os.O_CREATE, 0o600)
	}
	if err == nil {
		_ = f.Close()
		Inherit(path)
	}
}
