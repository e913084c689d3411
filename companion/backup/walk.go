package backup

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"
	"sync/atomic"

	"github.com/porch-backup/porch/companion/exclude"
	"github.com/porch-backup/porch/companion/fsys"
	"github.com/porch-backup/porch/companion/tree"
	"github.com/porch-backup/porch/companion/vault"
)

type step uint8

const (
	leaf  step = iota // anything that needs no further walking
	enter             // a folder, whose entries follow
	leave
)

// item is one step of a walk.
type item struct {
	step     step
	info     fsys.Info
	path     string      // on the device
	previous *tree.Entry // of the same type, in the last snapshot
	dir      *folder     // where to open a leaf,
	name     string      // and by what name

	done   chan struct{} // if the file is being read; closed when that is over
	failed bool
}

// folder is an open folder that stays so until its files have been read.
type folder struct {
	*fsys.Dir
	users atomic.Int32 // besides the walk
}

func (f *folder) release() {
	if f.users.Add(-1) < 0 {
		f.Close()
	}
}

// walker visits the sources in order of name, beside the last snapshot.
type walker struct {
	*Options
	listings tree.Loader // nil to ignore the last snapshot
	emit     func(*item) error
	problem  func(path string, err error)

	source *source
	skip   []string // Options.Skip, as paths within the source
}

var errUnmounted = errors.New("a disk was mounted here at the last backup and is not now")

func (w *walker) walk(ctx context.Context, sources []*source) error {
	for _, s := range sources {
		w.source = s
		w.skip = nil
		for _, path := range w.Skip {
			if resolved, err := resolve(path); err == nil {
				if within, err := filepath.Rel(s.real, resolved); err == nil {
					w.skip = append(w.skip, filepath.ToSlash(within))
				}
			}
		}
		if err := w.walkSource(ctx, s); err != nil {
			return err
		}
	}
	return nil
}

func (w *walker) walkSource(ctx context.Context, s *source) error {
	it := &item{path: s.Path, name: filepath.Base(s.real)}
	open := s.real
	if !s.info.IsDir() {
		open = filepath.Dir(s.real)
	}
	dir, err := fsys.OpenPath(open)
	if err != nil {
		return fmt.Errorf("opening %s: %w", open, err)
	}
	it.dir = &folder{Dir: dir}
	defer it.dir.release()
	if s.info.IsDir() {
		it.info, err = fsys.StatFile(dir.File)
	} else {
		it.info, err = dir.Stat(it.name)
	}
	if err != nil {
		return fmt.Errorf("reading %s: %w", s.Path, err)
	}
	it.info.Name = s.Name
	if s.previous != nil && s.previous.Type == it.info.Type {
		it.previous = s.previous
	}
	if it.info.Type != tree.Dir {
		return w.visitLeaf(it)
	}
	if isMountPoint(dir) {
		it.info.Flags |= tree.MountPoint
	}
	names, err := dir.Names()
	if err != nil {
		return fmt.Errorf("reading %s: %w", s.Path, err)
	}
	return w.visitNames(ctx, it, it.dir, "", names)
}

func (w *walker) visitNames(ctx context.Context, it *item, dir *folder, within string, names []string) (err error) {
	if it.info.Attributes, err = fsys.FileAttributes(dir.File); err != nil {
		w.problem(it.path, fmt.Errorf("reading its extended attributes: %w", err))
	}
	old := tree.NewReader(nil, nil)
	if it.previous != nil && w.listings != nil {
		old = tree.NewReader(w.listings, it.previous.Content)
	}
	volume := it.info.Volume
	prefix := it.path
	if filepath.Dir(prefix) != prefix {
		prefix += string(filepath.Separator)
	}
	it.step = enter
	if err := w.emit(it); err != nil {
		return err
	}
	for _, name := range names {
		child := &item{path: prefix + name, dir: dir, name: name}
		within := tree.Join(within, name)
		child.info, err = dir.Stat(name)
		if w.Exclude.Excludes(w.source.Path, within, child.info.Type == tree.Dir) || slices.Contains(w.skip, within) {
			continue
		}
		unreadable := err
		previous, err := old.Seek(ctx, name)
		if vault.IsLoss(err) {
			old = tree.NewReader(nil, nil) // the rest is simply read again
		} else if err != nil {
			return err
		} else if previous != nil && (previous.Type == child.info.Type || unreadable != nil) {
			child.previous = previous
		}
		switch {
		case unreadable != nil && w.wasMounted(child):
			err = w.repeat(child, unreadable)
		case unreadable != nil:
			err = nil
			w.problem(child.path, unreadable)
		case child.info.Type == tree.Dir:
			err = w.visitDir(ctx, child, within, volume)
		default:
			err = w.visitLeaf(child)
		}
		if err != nil {
			return err
		}
	}
	return w.emit(&item{step: leave})
}

func (w *walker) visitDir(ctx context.Context, it *item, within string, parentVolume uint64) error {
	mounted := it.info.Volume != parentVolume
	if mounted {
		it.info.Flags |= tree.MountPoint
		if w.OneFileSystem {
			return w.emit(it)
		}
	}
	if err := tree.CheckDepth(tree.Join(w.source.Name, within)); err != nil {
		w.problem(it.path, err)
		return w.emit(it)
	}
	opened, err := it.dir.OpenDir(it.name)
	if err != nil && w.wasMounted(it) {
		return w.repeat(it, err)
	} else if err != nil {
		w.problem(it.path, err)
		if errors.Is(err, fs.ErrNotExist) {
			return nil
		}
		return w.emit(it)
	}
	dir := &folder{Dir: opened}
	defer dir.release()
	if mounted && dir.IsVirtual() {
		return w.emit(it)
	}
	names, err := dir.Names()
	switch {
	case len(names) == 0 && (err != nil || !mounted) && w.wasMounted(it):
		return w.repeat(it, cmp.Or(err, errUnmounted))
	case err != nil:
		w.problem(it.path, err)
	}
	if _, tagged := slices.BinarySearch(names, exclude.CacheTag); tagged && !w.KeepCaches {
		if start, _ := dir.ReadFile(exclude.CacheTag, int64(len(exclude.CacheSignature))); string(start) == exclude.CacheSignature {
			names = []string{exclude.CacheTag}
		}
	}
	return w.visitNames(ctx, it, dir, within, names)
}

// wasMounted reports whether a disk with files on it was mounted there at the last backup.
func (w *walker) wasMounted(it *item) bool {
	p := it.previous
	return !w.AllowEmpty && p != nil && p.Is(tree.MountPoint) && len(p.Content) > 0
}

// repeat stands in for a disk that is gone or has failed. Were it stored as empty
// even once, no later backup would miss it.
func (w *walker) repeat(it *item, cause error) error {
	// The cause is not wrapped, or a mount point that is gone would pass for a vanished file.
	w.problem(it.path, errors.New(cause.Error()+"; the snapshot repeats what was on that disk (--allow-empty drops that)"))
	it.info.Entry = *it.previous
	return w.emit(it)
}

func (w *walker) visitLeaf(it *item) (err error) {
	switch it.info.Type {
	case tree.File:
		return w.emit(it)
	case tree.Symlink:
		it.info.Target, err = it.dir.Readlink(it.name)
	case 0:
		err = errors.New("it is of a kind that Porch does not know")
	}
	if err != nil {
		w.problem(it.path, err)
		return nil
	}
	if it.info.Attributes, err = it.dir.Attributes(it.name); err != nil {
		w.problem(it.path, fmt.Errorf("reading its extended attributes: %w", err))
	}
	return w.emit(it)
}
