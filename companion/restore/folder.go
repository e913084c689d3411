package restore

import (
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"

	"github.com/porch-backup/porch/companion/fsys"
	"github.com/porch-backup/porch/companion/tree"
)

// folder is a folder on disk that the restore works in.
type folder struct {
	parent     *folder   // nil for a root
	root       *fsys.Dir // only for a root, which is opened by its path
	name       string
	path       string // within the target, or absolute in a restore in place
	inSnapshot string
	rules      fsys.Rules

	// entry is the metadata that the folder ends with. Without one it ends as found.
	entry *tree.Entry
	found folderState

	fresh     bool // made by this run, so nothing in it is in the way
	made      bool // by this run, or by an earlier one that was killed
	disturbed bool // it may no longer be as found
	prepared  bool // for changes within it
}

// folderState is what a restore disturbs in a folder by adding to it.
type folderState struct {
	mode     uint32
	modified tree.Time
}

const (
	ownerAll    = 0o700
	ownerBrowse = 0o500
)

// ancestry returns f's root, and the folders from below that down to f.
func (f *folder) ancestry() (root *folder, line []*folder) {
	for ; f.parent != nil; f = f.parent {
		line = append(line, f)
	}
	slices.Reverse(line)
	return f, line
}

// openRoot opens a folder by its path on disk, once. path is as in folder.
func (r *restorer) openRoot(path string) (*folder, error) {
	if f := r.roots[path]; f != nil {
		return f, nil
	}
	dir, err := fsys.OpenPath(r.onDisk(path))
	if err != nil {
		return nil, err
	}
	info, err := fsys.StatFile(dir.File)
	if err != nil {
		dir.Close()
		return nil, err
	}
	f := &folder{root: dir, path: path}
	r.noteFound(f, info)
	r.roots[path] = f
	r.folders = append(r.folders, f)
	return f, nil
}

// probe learns which names the file system of f can hold.
func (r *restorer) probe(f *folder, dir *fsys.Dir) {
	if r.rules != nil {
		f.rules = *r.rules
		return
	}
	r.prepare(f, dir) // probing makes files for a moment
	f.rules = dir.Probe()
}

// openFolder makes or opens the folder for e. Unless wanted, it is only on the way to what is.
func (r *restorer) openFolder(p destination, parent *fsys.Dir, e *tree.Entry, wanted bool) (f *folder, dir *fsys.Dir, err error) {
	f = &folder{parent: p.parent, name: p.name, path: p.path(), rules: p.parent.rules}
	info, err := parent.Stat(p.name)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		err = r.makeFolder(f, parent)
	case err != nil:
	case info.Type == tree.Dir:
		r.noteFound(f, info)
		if info.Mode&ownerBrowse != ownerBrowse {
			r.markDisturbed(f)
			_ = parent.Chmod(f.name, info.Mode|ownerAll) // if that fails, opening it says why
		}
	case info.Type == tree.Symlink:
		err = r.linkInTheWay(p, parent)
	case !r.replaces():
		err = ErrDiffers
	case !wanted && !r.keepsReplaced():
		err = errNotAFolder
	default:
		err = r.replaceByFolder(f, p, parent)
	}
	if err != nil {
		return nil, nil, err
	}
	r.chooseMetadata(f, e, wanted)
	r.folders = append(r.folders, f)
	dir, err = parent.OpenDir(f.name)
	return f, dir, err
}

var errNotAFolder = errors.New("it is no folder here, and was left alone since only a part of it was asked for; restore into another folder")

// chooseMetadata decides whether f ends with the metadata of e, or as it was found.
func (r *restorer) chooseMetadata(f *folder, e *tree.Entry, wanted bool) {
	toldToReplace := wanted && r.replaces()
	if f.made || toldToReplace {
		f.entry = e
	}
}

func (r *restorer) makeFolder(f *folder, parent *fsys.Dir) error {
	r.prepare(f.parent, parent)
	if !f.parent.made {
		r.journal.addMade(f.path)
	}
	f.fresh = true
	f.made = true
	return parent.Mkdir(f.name)
}

func (r *restorer) replaceByFolder(f *folder, p destination, parent *fsys.Dir) error {
	r.prepare(p.parent, parent)
	if r.keepsReplaced() {
		kept, err := moveAside(p, parent)
		if err != nil {
			return err
		}
		r.reportKept(p, kept)
	} else {
		if err := parent.Remove(p.name); err != nil {
			return err
		}
		r.note("%q was no folder, and is replaced by one", p.path())
	}
	return r.makeFolder(f, parent)
}

// linkError is for a symbolic link where a file or folder belongs. Replacing it
// would cut off what it leads to, and following it could lead anywhere.
type linkError struct{ target, advice string }

func (e linkError) Error() string {
	return fmt.Sprintf("here it is a link to %s, and was left alone; %s", e.target, e.advice)
}

func (linkError) Unwrap() error { return ErrDiffers }

func (r *restorer) linkInTheWay(p destination, dir *fsys.Dir) error {
	target, err := dir.Readlink(p.name)
	if err != nil {
		return err
	}
	if !filepath.IsAbs(target) {
		target = filepath.Join(r.onDisk(p.parent.path), target)
	}
	if r.InPlace == nil {
		return linkError{target, "use --in-place, or restore into another folder"}
	}
	return linkError{target, "move the link away, or restore into another folder with --to"}
}

// noteFound records the state of an existing folder, or the state from before an
// earlier run that was killed while it had the folder disturbed.
func (r *restorer) noteFound(f *folder, info fsys.Info) {
	f.found = folderState{info.Mode, info.Modified}
	f.made = r.journal.wasMade(f.path)
	if f.parent != nil && f.parent.made {
		f.made = true
	}
	if before, ok := r.journal.stateBefore(f.path); ok {
		f.disturbed = true
		f.found.modified = before.modified
		if info.Mode == before.mode|ownerAll { // any other mode was set by a person since
			f.found.mode = before.mode
		}
	}
}

func (r *restorer) markDisturbed(f *folder) {
	f.disturbed = true
	r.journal.addDisturbed(f.path, f.found)
}

// prepare comes before any change within a folder. It makes a read-only folder
// writable until finishFolders, unless it is the target or above the snapshot.
func (r *restorer) prepare(f *folder, dir *fsys.Dir) {
	if f.fresh || f.prepared {
		return
	}
	f.prepared = true
	r.markDisturbed(f)
	if f.found.mode&ownerAll != ownerAll && f.inSnapshot != "" {
		_ = dir.Chmod(".", f.found.mode|ownerAll) // if that fails, the write says why
	}
}

// finishFolders gives each folder its metadata, or puts back what was disturbed.
// It runs last, also when the restore stops early, and takes children before
// their parents, which may be closed to their owner.
func (r *restorer) finishFolders() error {
	var stack dirStack
	defer stack.closeFrom(0)
	var stopped error
	for _, f := range slices.Backward(r.folders) {
		if f.entry == nil && !f.disturbed {
			continue
		}
		if err := r.reportFailure(f.path, r.finishFolder(f, &stack)); err != nil {
			stopped = err
		}
	}
	return stopped
}

func (r *restorer) finishFolder(f *folder, stack *dirStack) (err error) {
	parent, name := f.root, "."
	if f.parent != nil {
		name = f.name
		if parent, err = stack.at(f.parent); err != nil {
			return err
		}
	}
	dir, err := stack.at(f)
	if err != nil {
		return err
	}
	if f.entry != nil {
		r.noteMetadataFailures(f.path, parent.SetFile(dir.File, name, f.entry))
		return nil
	}
	now, err := fsys.StatFile(dir.File)
	if err != nil {
		return err
	}
	if now.Modified != f.found.modified {
		_ = setModified(dir, f.found.modified) // fails in a shared folder that belongs to someone else
	}
	if now.Mode != f.found.mode && now.Mode == f.found.mode|ownerAll {
		return dir.Chmod(".", f.found.mode)
	}
	return nil
}
