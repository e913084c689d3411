package backup

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"
	"sync/atomic"

	"github.com/porch-backup/porch/companion/exclude"
	"github.com/porch-backup/porch/companion/fsys"
	"github.com/porch-backup/porch/companion/internal/mounts"
	"github.com/porch-backup/porch/companion/internal/partfile"
	"github.com/porch-backup/porch/companion/internal/pathcase"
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
	source   *source
	path     string      // on the device
	within   string      // within the source
	previous *tree.Entry // in the last snapshot; of the same type, if that is known
	dir      *folder     // where to open a leaf,
	name     string      // and by what name

	carried         bool // info is from the last snapshot, so there is nothing to read
	noLongerMounted bool // on leaving: the folder's files have all moved off their disk

	done   chan struct{} // if the file is being read; closed when that is over
	failed bool
}

// child returns the item for a name in a folder.
func (it *item) child(name string) *item {
	path := it.path
	if filepath.Dir(path) != path {
		path += string(filepath.Separator)
	}
	return &item{source: it.source, path: path + name, within: tree.Join(it.within, name), name: name}
}

// realPath is the item's path without symbolic links.
func (it *item) realPath() string {
	return filepath.Join(it.source.real, filepath.FromSlash(it.within))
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
	sources []*source
	vault   *vault.Vault // nil for a walk that only measures
	emit    func(*item) error
	problem func(path string, err error)

	skip     []string // Options.Skip, as paths within the present source
	carried  int64    // entries so far
	findings findings
}

func (w *walker) walk(ctx context.Context) error {
	for _, s := range w.sources {
		w.skip = nil
		for _, path := range w.Skip {
			if resolved, err := resolve(path); err == nil {
				if within, ok := pathcase.Rel(s.real, resolved); ok {
					w.skip = append(w.skip, within)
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
	it := &item{source: s, path: s.Path, name: filepath.Base(s.real)}
	if s.missing != nil {
		it.info.Name = s.Name
		it.previous = s.previous
		return w.carryUnreadable(ctx, it, errors.New(s.missing.explain()))
	}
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
	if w.staysInCloud(it) {
		return w.carryPlaceholder(ctx, it)
	}
	if it.info.Type != tree.Dir {
		return w.visitLeaf(ctx, it)
	}
	if isDisk(dir, hasOwnVolume(dir)) {
		it.info.Flags |= tree.MountPoint
	}
	names, err := dir.Names()
	if err != nil {
		return fmt.Errorf("reading %s: %w", s.Path, err)
	}
	return w.visitListing(ctx, &listing{item: it, opened: it.dir, names: names})
}

// listing is a folder whose names have been read.
type listing struct {
	*item
	opened *folder
	names  []string

	isCache     bool // it is left out but for its tag
	lostItsDisk bool // a disk was mounted on it
	keepAbsent  bool // what is absent was not deleted: a disk here or above is away, or not all names were read
}

func (w *walker) visitListing(ctx context.Context, l *listing) (err error) {
	if l.info.Attributes, err = fsys.FileAttributes(l.opened.File); err != nil {
		w.problem(l.path, fmt.Errorf("reading its extended attributes: %w", err))
	}
	var old oldListing
	if l.previous != nil && w.vault != nil && !l.isCache {
		old.reader = tree.NewReader(w.vault, l.previous.Content)
	}
	volume := l.info.Volume // the item is the assembler's once it is emitted
	l.step = enter
	if err := w.emit(l.item); err != nil {
		return err
	}
	carriedBefore := w.carried
	absent := func(e *tree.Entry) error { return w.visitAbsent(ctx, l, e) }
	for _, name := range l.names {
		child := l.child(name)
		child.dir = l.opened
		if child.previous, err = old.advance(ctx, name, absent); err != nil {
			return err
		}
		if err := w.visit(ctx, child, volume, l.keepAbsent); err != nil {
			return err
		}
	}
	if _, err := old.advance(ctx, "", absent); err != nil {
		return err
	}
	end := &item{step: leave}
	if l.lostItsDisk && w.carried > carriedBefore {
		w.problem(l.path, fmt.Errorf("%w; the snapshot has what is here now, and repeats the rest of that disk%s", errUnmounted, dropAdvice))
	} else if l.lostItsDisk {
		end.noLongerMounted = true
	}
	return w.emit(end)
}

// oldListing reads a folder of the last snapshot. The zero value is empty.
type oldListing struct{ reader *tree.Reader }

// advance returns the entry of a name, if there is one, and gives those before it to
// passed. The empty name comes last. A listing that is lost ends early, and the rest
// of its folder is simply read again.
func (o *oldListing) advance(ctx context.Context, name string, passed func(*tree.Entry) error) (*tree.Entry, error) {
	for o.reader != nil {
		e, err := o.reader.Peek(ctx)
		if err != nil && !vault.IsLoss(err) {
			return nil, err
		}
		if e == nil {
			o.reader = nil
			break
		}
		if name != "" && e.Name > name {
			break
		}
		_, _ = o.reader.Next(ctx) // what Peek returned
		if name != "" && e.Name == name {
			return e, nil
		}
		if err := passed(e); err != nil {
			return nil, err
		}
	}
	return nil, nil
}

func (w *walker) isLeftOut(it *item, isDir bool) bool {
	if !isDir && partfile.Is(it.name) {
		return true
	}
	return w.Exclude.Excludes(it.source.Path, it.within, isDir) || slices.Contains(w.skip, it.within)
}

func (w *walker) visit(ctx context.Context, it *item, parentVolume uint64, keepAbsent bool) (err error) {
	it.info, err = it.dir.Stat(it.name)
	it.info.Name = it.name
	wasDir := it.previous != nil && it.previous.Type == tree.Dir
	isDir := it.info.Type == tree.Dir
	if err != nil {
		isDir = wasDir
	}
	mayBeMounted := err != nil || (isDir && it.info.Volume != parentVolume)
	switch {
	case w.isLeftOut(it, isDir):
		return nil
	case mayBeMounted && mounts.IsPorch(it.realPath()):
		return nil
	case err != nil:
		return w.carryUnreadable(ctx, it, err)
	case keepAbsent && wasDir && !isDir:
		return w.carryUnreadable(ctx, it, errors.New("it has the name of a folder on the disk that was mounted here"))
	}
	if it.previous != nil && it.previous.Type != it.info.Type {
		it.previous = nil
	}
	switch {
	case w.staysInCloud(it):
		return w.carryPlaceholder(ctx, it)
	case isDir:
		return w.visitDir(ctx, it, it.info.Volume != parentVolume, keepAbsent)
	}
	return w.visitLeaf(ctx, it)
}

func (w *walker) visitDir(ctx context.Context, it *item, ownVolume, keepAbsent bool) error {
	if ownVolume && w.OneFileSystem {
		it.info.Flags |= tree.MountPoint
		return w.emit(it)
	}
	if err := tree.CheckDepth(tree.Join(it.source.Name, it.within)); err != nil {
		w.problem(it.path, err)
		return w.emit(it)
	}
	opened, err := it.dir.OpenDir(it.name)
	if err != nil {
		return w.carryUnreadable(ctx, it, err)
	}
	l := &listing{item: it, opened: &folder{Dir: opened}}
	defer l.opened.release()
	mounted := isDisk(opened, ownVolume)
	if mounted {
		it.info.Flags |= tree.MountPoint
	}
	if ownVolume && opened.IsVirtual() {
		return w.emit(it)
	}
	l.lostItsDisk = !mounted && !ownVolume && w.wasDisk(ctx, it.previous)
	l.keepAbsent = l.lostItsDisk || (keepAbsent && !mounted)
	l.names, err = opened.Names()
	switch {
	case err != nil && len(l.names) == 0:
		return w.carryUnreadable(ctx, it, err)
	case err != nil:
		w.problem(it.path, err)
		l.keepAbsent = true
	case l.lostItsDisk && len(l.names) == 0:
		return w.carryUnreadable(ctx, it, errUnmounted)
	case len(l.names) == 0 && w.wasDisk(ctx, it.previous):
		w.findings.emptiedDisks = append(w.findings.emptiedDisks, it.path)
	}
	if l.lostItsDisk {
		it.info.Flags |= tree.MountPoint // or the next backup would not miss it
	}
	if !w.KeepCaches && isCache(opened, l.names) {
		l.isCache = true
		l.names = []string{exclude.CacheTag}
	}
	return w.visitListing(ctx, l)
}

func isCache(dir *fsys.Dir, names []string) bool {
	if _, tagged := slices.BinarySearch(names, exclude.CacheTag); !tagged {
		return false
	}
	if info, err := dir.Stat(exclude.CacheTag); err != nil || info.CloudOnly {
		return false
	}
	start, _ := dir.ReadFile(exclude.CacheTag, int64(len(exclude.CacheSignature)))
	return string(start) == exclude.CacheSignature
}

func (w *walker) visitLeaf(ctx context.Context, it *item) (err error) {
	switch it.info.Type {
	case tree.File:
		if isICloudStub(it.name) {
			w.findings.cloudOnly++
		}
		return w.emit(it)
	case tree.Symlink:
		if it.info.Target, err = it.dir.Readlink(it.name); err == nil {
			w.examineLink(it)
		}
	case 0:
		w.problem(it.path, errors.New("it is of a kind that Porch does not know"))
		return nil
	}
	if err != nil {
		return w.carryUnreadable(ctx, it, err)
	}
	if it.info.Attributes, err = it.dir.Attributes(it.name); err != nil {
		w.problem(it.path, fmt.Errorf("reading its extended attributes: %w", err))
	}
	return w.emit(it)
}

func isVanished(err error) bool { return errors.Is(err, fs.ErrNotExist) }
