package restore

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"time"

	"github.com/porch-backup/porch/companion/fsys"
	"github.com/porch-backup/porch/companion/internal/pathcase"
	"github.com/porch-backup/porch/companion/snapshot"
	"github.com/porch-backup/porch/companion/tree"
	"github.com/porch-backup/porch/companion/vault"
)

// origin is something to restore in place.
type origin struct {
	inSnapshot string
	entry      *tree.Entry
	onDisk     string // without links, except perhaps its last name
	allowed    string // the path, at or above onDisk, by which it may be written
}

var errProtected = errors.New("this computer keeps Porch's own state there, so it was left alone")

// findOrigins decides where each wanted path goes, and gets that confirmed. It writes nothing.
func (r *restorer) findOrigins(ctx context.Context, s *snapshot.Snapshot) (origins []origin, err error) {
	r.scope = newScope(r.InPlace)
	r.snapshot = s
	r.origins = map[string]origin{}
	paths := r.Paths
	if len(paths) == 0 || slices.Contains(paths, "") {
		paths = nil
		for _, source := range s.Sources {
			paths = append(paths, source.Name)
		}
	}
	for _, inSnapshot := range paths {
		o := origin{inSnapshot: inSnapshot}
		o.entry, err = r.find(ctx, s, inSnapshot)
		if isMissing(err) { // a checkpoint lacks the sources that its backup had not reached
			continue
		}
		if vault.IsLoss(err) {
			_ = r.reportFailure(inSnapshot, err)
			continue
		}
		if err == nil {
			err = r.locate(&o, s)
		}
		if err != nil {
			return nil, err
		}
		key := pathcase.Key(o.onDisk)
		other, taken := r.origins[key]
		if !taken {
			r.warnOfDisksAbove(ctx, s, o)
			r.origins[key] = o
			origins = append(origins, o)
		} else if !r.wasSame(other, o.inSnapshot, o.entry) {
			return nil, fmt.Errorf("nothing was restored: %s and %s differ in the snapshot, and both are %s now; restore one at a time, or into a folder with --to",
				s.Origin(other.inSnapshot), s.Origin(o.inSnapshot), o.onDisk)
		}
	}
	// Outer folders come first, and so are finished last.
	slices.SortStableFunc(origins, func(a, b origin) int { return cmp.Compare(len(a.onDisk), len(b.onDisk)) })
	return origins, nil
}

// wasSame reports whether an entry is o under another name. If not, a link made since
// the backup has given two things one place, and neither may pass for the other.
func (r *restorer) wasSame(o origin, inSnapshot string, e *tree.Entry) bool {
	if pathcase.Same(r.snapshot.Origin(o.inSnapshot), r.snapshot.Origin(inSnapshot)) {
		return true
	}
	sameInode := e.Inode != 0 && e.Inode == o.entry.Inode && e.Changed == o.entry.Changed
	sameContent := e.Target == o.entry.Target && slices.Equal(e.Content, o.entry.Content)
	return e.Type == o.entry.Type && (sameInode || sameContent)
}

// restoredAt returns what an origin brings to a path on disk, unless that is nothing or a link.
func (r *restorer) restoredAt(ctx context.Context, onDisk string) (origin, bool) {
	for dir := onDisk; ; dir = filepath.Dir(dir) {
		if o, ok := r.origins[pathcase.Key(dir)]; ok {
			rest, _ := pathcase.Rel(dir, onDisk)
			inSnapshot := path.Join(o.inSnapshot, rest)
			e, err := tree.Find(ctx, r.vault, r.snapshot.Root, inSnapshot)
			return origin{inSnapshot: inSnapshot, entry: e, onDisk: onDisk}, err == nil && e.Type != tree.Symlink
		}
		if filepath.Dir(dir) == dir {
			return origin{}, false
		}
	}
}

// leaveTo leaves an entry's place to o, which is a failure unless they were the same.
func (r *restorer) leaveTo(o origin, inSnapshot string, e *tree.Entry) error {
	if r.wasSame(o, inSnapshot, e) {
		return nil
	}
	return r.reportFailure(r.snapshot.Origin(inSnapshot), fmt.Errorf("a link has made it the same place as %s, which differs in the snapshot and goes there; restore it by itself, or with --to",
		r.snapshot.Origin(o.inSnapshot)))
}

func (r *restorer) locate(o *origin, s *snapshot.Snapshot) (err error) {
	original := s.Origin(o.inSnapshot)
	if !filepath.IsAbs(original) {
		return fmt.Errorf("%s was backed up on another kind of system, and is no path on this one; restore it with --to", original)
	}
	isSource := !strings.Contains(o.inSnapshot, "/") // a backup follows a link that it is given
	if isSource || o.entry.Type == tree.Dir {
		o.onDisk, err = resolve(original)
	} else {
		o.onDisk, err = resolveParent(original)
	}
	if err != nil {
		return fmt.Errorf("nothing was restored: %w", err)
	}
	if r.scope.protects(o.onDisk) {
		return fmt.Errorf("%s: %w", o.onDisk, errProtected)
	}
	o.allowed = r.scope.allowedAbove(o.onDisk)
	if o.allowed != "" {
		return nil
	}
	if r.InPlace.Confirm == nil {
		return fmt.Errorf("nothing was restored, because this computer does not back up %s", o.onDisk)
	}
	if err := r.InPlace.Confirm(o.onDisk); err != nil {
		return err
	}
	o.allowed = o.onDisk
	r.scope.allowed = append(r.scope.allowed, o.onDisk)
	return nil
}

// planOrigin walks down from the allowed folder, without following links, and plans o.
func (r *restorer) planOrigin(ctx context.Context, s *snapshot.Snapshot, o origin) error {
	start := o.allowed
	if start == o.onDisk && o.entry.Type != tree.Dir {
		start = filepath.Dir(start)
	}
	for !isFolder(start) && filepath.Dir(start) != start {
		start = filepath.Dir(start)
	}
	rest, _ := pathcase.Rel(start, o.onDisk)
	if rest == "" {
		return r.planRoot(ctx, start, o.inSnapshot, o.entry)
	}
	names := strings.Split(rest, "/")
	f, err := r.openAllowedRoot(start, ancestor(o.inSnapshot, len(names)))
	if err != nil {
		return r.reportFailure(start, err)
	}
	if f.made && f.entry == nil {
		f.entry = r.entryOnTheWay(ctx, s, f.inSnapshot, f.root)
	}
	dir := f.root
	for i, name := range names[:len(names)-1] {
		p := destination{f, name}
		inSnapshot := ancestor(o.inSnapshot, len(names)-1-i)
		f, dir, err = r.openFolder(p, dir, r.entryOnTheWay(ctx, s, inSnapshot, dir), false)
		if err != nil {
			return r.reportFailure(p.path(), err)
		}
		defer dir.Close()
		f.inSnapshot = inSnapshot
		if f.path == o.allowed {
			r.probe(f, dir)
		}
	}
	return r.planEntry(ctx, destination{f, names[len(names)-1]}, dir, o.inSnapshot, o.entry, true)
}

// planRoot plans a folder that exists, and is opened by its path.
func (r *restorer) planRoot(ctx context.Context, onDisk, inSnapshot string, e *tree.Entry) error {
	f, err := r.openAllowedRoot(onDisk, inSnapshot)
	if err != nil {
		return r.reportFailure(onDisk, err)
	}
	f.inSnapshot = inSnapshot
	r.chooseMetadata(f, e, true)
	r.warnIfUnmounted(f, f.root, e)
	r.reportPlaced(inSnapshot, onDisk)
	return r.planFolder(ctx, f, f.root, e.Content)
}

// openAllowedRoot opens a root, and probes it only if it may be written to.
func (r *restorer) openAllowedRoot(onDisk, inSnapshot string) (*folder, error) {
	if f := r.roots[onDisk]; f != nil {
		return f, nil
	}
	f, err := r.openRoot(onDisk)
	if err != nil {
		return nil, err
	}
	f.inSnapshot = inSnapshot
	f.rules = fsys.RulesOf(runtime.GOOS)
	if r.scope.allowedAbove(onDisk) != "" {
		r.probe(f, f.root)
	}
	return f, nil
}

// followLink plans a folder where the link at p leads, if that may be written to.
func (r *restorer) followLink(ctx context.Context, p destination, inSnapshot string, e *tree.Entry) error {
	target, err := resolve(p.path())
	if err != nil {
		return r.reportFailure(p.path(), err)
	}
	other, taken := r.restoredAt(ctx, target)
	switch {
	case taken:
		return r.leaveTo(other, inSnapshot, e)
	case r.scope.protects(target):
		return r.reportFailure(p.path(), errProtected)
	case r.scope.allowedAbove(target) == "":
		advice := fmt.Sprintf("this computer does not back that up, so add --allow %q to restore there", target)
		return r.reportFailure(p.path(), linkError{target, advice})
	}
	return r.planRoot(ctx, target, inSnapshot, e)
}

// entryOnTheWay returns the metadata for a folder above an origin, in case it has to be made.
func (r *restorer) entryOnTheWay(ctx context.Context, s *snapshot.Snapshot, inSnapshot string, parent *fsys.Dir) *tree.Entry {
	if e, err := tree.Find(ctx, r.vault, s.Root, inSnapshot); err == nil && inSnapshot != "" {
		return e
	}
	e := &tree.Entry{Type: tree.Dir, Mode: 0o755, Flags: tree.NoOwner, Modified: tree.TimeOf(time.Now())}
	if info, err := fsys.StatFile(parent.File); err == nil && os.Geteuid() == 0 {
		e.Flags = 0
		e.UID, e.GID = info.UID, info.GID
	}
	return e
}

// ancestor returns the folder that is some levels above a path within a
// snapshot, or "" if that is above its source.
func ancestor(inSnapshot string, levels int) string {
	for range levels {
		inSnapshot = path.Dir(inSnapshot)
	}
	if inSnapshot == "." {
		return ""
	}
	return inSnapshot
}

func isFolder(path string) bool {
	info, err := os.Lstat(path)
	return err == nil && info.IsDir()
}
