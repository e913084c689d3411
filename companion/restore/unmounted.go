package restore

import (
	"context"
	"path/filepath"
	"slices"

	"github.com/porch-backup/porch/companion/fsys"
	"github.com/porch-backup/porch/companion/internal/mounts"
	"github.com/porch-backup/porch/companion/snapshot"
	"github.com/porch-backup/porch/companion/tree"
)

// A restore in place warns of a disk that is away before any content is written. It
// does not refuse, since the disk may have died.

// warnIfUnmounted is for a folder that is restored.
func (r *restorer) warnIfUnmounted(f *folder, dir *fsys.Dir, e *tree.Entry) {
	if r.InPlace != nil && e.Is(tree.MountPoint) && !isMountPoint(dir) {
		r.warnOfDisk(f.path)
	}
}

// warnOfDisksAbove is for the folders that hold an origin, within its source and around that.
func (r *restorer) warnOfDisksAbove(ctx context.Context, s *snapshot.Snapshot, o origin) {
	var points []string
	for above := ancestor(o.inSnapshot, 1); above != ""; above = ancestor(above, 1) {
		if e, err := tree.Find(ctx, r.vault, s.Root, above); err == nil && e.Is(tree.MountPoint) {
			points = append(points, s.Origin(above))
		}
	}
	for i, source := range s.Sources {
		if i < len(s.SourceMounts) && snapshot.Within(o.inSnapshot, source.Name) {
			points = append(points, string(s.SourceMounts[i]))
		}
	}
	for _, point := range points {
		if filepath.IsAbs(point) && !isMountedAt(point) {
			r.warnOfDisk(point)
		}
	}
}

func (r *restorer) warnOfDisk(point string) {
	if filepath.Dir(point) == point || slices.Contains(r.unmounted, point) {
		return
	}
	r.unmounted = append(r.unmounted, point)
	r.note("a disk was mounted at %q and is not now, so its files go onto the disk that holds that folder", point)
}

func isMountedAt(path string) bool {
	dir, err := fsys.OpenPath(path)
	if err != nil {
		return !isMissing(err)
	}
	defer dir.Close()
	return isMountPoint(dir)
}

// isMountPoint is true if it cannot be told.
func isMountPoint(dir *fsys.Dir) bool {
	self, err := fsys.StatFile(dir.File)
	parent, parentErr := dir.Stat("..")
	return err != nil || parentErr != nil || self.Volume != parent.Volume || mounts.KindOf(dir.File) == mounts.Disk
}
