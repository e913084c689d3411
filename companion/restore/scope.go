package restore

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/porch-backup/porch/companion/internal/pathcase"
)

// InPlace sends what is restored back to where it was on the device, and says
// where that may be. The snapshot's own word is not enough: it may be from
// another computer, or be forged by someone who got hold of the vault's key.
type InPlace struct {
	Trusted   []string // absolute; the folders and files that may be written
	Protected []string // absolute; folders that may not, even within those
	// Confirm is asked about each other path, before anything is written. An
	// error ends the restore.
	Confirm func(path string) error
}

// scope is an InPlace whose links were resolved before the first write, so that
// nothing which is restored can widen it.
type scope struct {
	allowed   []string
	protected []string
	// noLinks is the trusted paths under each spelling. A link at or above one
	// would redirect the next restore.
	noLinks []string
}

func newScope(o *InPlace) scope {
	var s scope
	for _, path := range o.Trusted {
		s.noLinks = append(s.noLinks, path)
		if resolved, err := resolveParent(path); err == nil {
			s.noLinks = append(s.noLinks, resolved)
		}
		if resolved, err := resolve(path); err == nil {
			s.allowed = append(s.allowed, resolved)
			s.noLinks = append(s.noLinks, resolved)
		}
	}
	for _, path := range o.Protected {
		if resolved, err := resolve(path); err == nil {
			s.protected = append(s.protected, resolved)
		}
	}
	return s
}

func within(path, dir string) bool {
	_, ok := pathcase.Rel(dir, path)
	return ok
}

// allowedAbove returns the innermost allowed path at or above a resolved one, or "".
func (s scope) allowedAbove(path string) (innermost string) {
	for _, dir := range s.allowed {
		if within(path, dir) && len(dir) > len(innermost) {
			innermost = dir
		}
	}
	return innermost
}

func (s scope) protects(path string) bool {
	return slices.ContainsFunc(s.protected, func(dir string) bool { return within(path, dir) })
}

func (s scope) allowsLinkAt(path string) bool {
	return !slices.ContainsFunc(s.noLinks, func(trusted string) bool { return within(trusted, path) })
}

// resolve follows the links in an absolute path whose end need not exist.
func resolve(path string) (string, error) {
	const maxLinks = 255
	for range maxLinks {
		resolved, err := resolveParent(path)
		if err != nil {
			return "", err
		}
		// Readlink also knows Windows' junctions, which filepath.EvalSymlinks does not.
		target, err := os.Readlink(resolved)
		if err != nil {
			return resolved, nil
		}
		if _, err := os.Stat(resolved); errors.Is(err, fs.ErrNotExist) {
			return "", fmt.Errorf("%s is a link to %s, which is not there; if that is on another disk, mount it", resolved, target)
		} else if err != nil {
			return "", err
		}
		if path, err = filepath.EvalSymlinks(resolved); err == nil && path != resolved {
			continue
		}
		path = target
		if !filepath.IsAbs(target) {
			path = filepath.Join(filepath.Dir(resolved), target)
		}
	}
	return "", fmt.Errorf("%s leads through too many links", path)
}

// resolveParent is resolve for all but the last name.
func resolveParent(path string) (string, error) {
	path = filepath.Clean(path)
	dir := filepath.Dir(path)
	if dir == path {
		return path, nil
	}
	dir, err := resolve(dir)
	return filepath.Join(dir, filepath.Base(path)), err
}
