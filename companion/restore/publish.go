package restore

import (
	"errors"
	"fmt"
	"io/fs"
	"path"
	"strings"

	"github.com/porch-backup/porch/companion/fsys"
	"github.com/porch-backup/porch/companion/tree"
)

// publish moves a finished entry from its part name to its own.
func (r *restorer) publish(p destination, dir *fsys.Dir, part string, e *tree.Entry) error {
	err := dir.Rename(part, p.name)
	if errors.Is(err, fs.ErrExist) && r.replaces() && !p.parent.fresh {
		err = r.replace(p, dir, part, e)
	}
	if err != nil {
		_ = dir.Remove(part)
	}
	return err
}

func (r *restorer) replace(p destination, dir *fsys.Dir, part string, e *tree.Entry) error {
	if info, err := dir.Stat(p.name); err == nil && info.Type == tree.Dir {
		if dir.Remove(p.name) != nil {
			return errors.New("a folder that is not empty is in its place; move that away")
		}
		return dir.Rename(part, p.name)
	}
	// No backup could read the file that an old version replaces in place, so none has it.
	mayBeOnlyCopy := r.InPlace != nil && e.Is(tree.Stale)
	if !r.keepsReplaced() && !mayBeOnlyCopy {
		return dir.Replace(part, p.name)
	}
	kept, err := moveAside(p, dir)
	if err != nil {
		return err
	}
	err = dir.Rename(part, p.name)
	movedBack := err != nil && dir.Rename(kept, p.name) == nil
	if !movedBack {
		r.reportKept(p, kept)
	}
	return err
}

// moveAside gives what is at p the first free name of keptName's, and returns it.
func moveAside(p destination, dir *fsys.Dir) (string, error) {
	for n := 1; ; n++ {
		kept := keptName(p.name, n)
		err := dir.Rename(p.name, kept)
		if err == nil {
			return kept, nil
		}
		if !errors.Is(err, fs.ErrExist) {
			return "", fmt.Errorf("what is there now could not be kept under another name, so it stays: %w", err)
		}
	}
}

// keptName is the nth choice of name for a replaced file. The extension stays
// last, so that the file still opens.
func keptName(name string, n int) string {
	const maxStem, maxExtension = 200, 16
	extension := path.Ext(name)
	if extension == name || len(extension) > maxExtension {
		extension = ""
	}
	stem := strings.TrimSuffix(name, extension)
	if len(stem) > maxStem {
		stem = strings.ToValidUTF8(stem[:maxStem], "")
	}
	if n == 1 {
		return stem + ".before-restore" + extension
	}
	return fmt.Sprintf("%s.before-restore-%d%s", stem, n, extension)
}

func (r *restorer) reportKept(p destination, name string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.Kept != nil {
		r.Kept(p.path(), destination{p.parent, name}.path())
	}
}
