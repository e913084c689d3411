// Package knownfolder finds the folders that a system keeps a person's files in,
// such as Documents and Pictures, and notices when one moves out of a backup.
// OneDrive moves them, and leaves a folder behind that still backs up without error.
package knownfolder

import (
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
)

// Folder is one of a person's standard folders.
type Folder struct {
	Name string // in English, which is also its usual name in the home folder
	Path string
}

// Location returns where the files are, which differs from Path if that is a link.
func (f Folder) Location() string { return resolve(f.Path) }

// List returns those of the user's folders that exist, where they are now.
func List() []Folder {
	home, _ := os.UserHomeDir()
	return slices.DeleteFunc(locate(home), func(f Folder) bool {
		info, err := os.Stat(f.Path)
		disabled := samePath(f.Path, home) // the Linux way to have no such folder
		return err != nil || !info.IsDir() || disabled
	})
}

// Covers reports whether a backup of roots takes in the folder at path. A backup
// follows a link that is a root, and no link below one.
func Covers(roots []string, path string) bool {
	path = resolve(path)
	return slices.ContainsFunc(roots, func(root string) bool { return isWithin(path, resolve(root)) })
}

func isWithin(path, root string) bool {
	for !samePath(path, root) {
		parent := filepath.Dir(path)
		if parent == path {
			return false
		}
		path = parent
	}
	return true
}

// resolve makes a path absolute, and follows the links in as much of it as exists.
func resolve(path string) string {
	if absolute, err := filepath.Abs(path); err == nil {
		path = absolute
	}
	if resolved, err := filepath.EvalSymlinks(path); err == nil {
		return resolved
	}
	if parent := filepath.Dir(path); parent != path {
		return filepath.Join(resolve(parent), filepath.Base(path))
	}
	return path
}

func samePath(a, b string) bool {
	if runtime.GOOS == "linux" {
		return filepath.Clean(a) == filepath.Clean(b)
	}
	return strings.EqualFold(filepath.Clean(a), filepath.Clean(b))
}
