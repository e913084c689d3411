package backup

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"syscall"

	"github.com/porch-backup/porch/companion/fsys"
	"github.com/porch-backup/porch/companion/snapshot"
	"github.com/porch-backup/porch/companion/tree"
	"github.com/porch-backup/porch/companion/vault"
)

// source is a path to back up, as it was found at the start.
type source struct {
	snapshot.Source
	real     string // without symbolic links
	info     fs.FileInfo
	previous *tree.Entry // in the newest snapshot that has this path
}

// Sources names paths as a snapshot would: by their last names, numbered where
// those clash.
func Sources(paths []string) ([]snapshot.Source, error) {
	if len(paths) == 0 || len(paths) > snapshot.MaxSources {
		return nil, fmt.Errorf("a backup takes from 1 to %d paths, not %d; name the folder that holds them", snapshot.MaxSources, len(paths))
	}
	absolute := make([]string, len(paths))
	for i, path := range paths {
		var err error
		if path == "" {
			return nil, errors.New("one of the paths to back up is empty")
		} else if absolute[i], err = filepath.Abs(path); err != nil {
			return nil, err
		}
	}
	slices.Sort(absolute)
	var sources []snapshot.Source
	taken := map[string]bool{}
	for _, path := range slices.Compact(absolute) {
		base := filepath.Base(path)
		if filepath.Dir(path) == path {
			base = rootName(filepath.VolumeName(path))
		}
		name := base
		for n := 2; taken[name]; n++ {
			name = fmt.Sprintf("%s-%d", base, n)
		}
		taken[name] = true
		sources = append(sources, snapshot.Source{Name: name, Path: path})
	}
	return sources, nil
}

// rootName names the top of a volume: by its drive letter or share, if it has one.
func rootName(volume string) string {
	return cmp.Or(strings.TrimSuffix(volume[strings.LastIndexByte(volume, '\\')+1:], ":"), "root")
}

// resolve follows the symbolic links in a path. Go cannot follow a junction in the
// middle of one, though Windows opens it all the same.
func resolve(path string) (string, error) {
	resolved, err := filepath.EvalSymlinks(path)
	if runtime.GOOS == "windows" && errors.Is(err, syscall.ENOTDIR) {
		return path, nil
	}
	return resolved, err
}

// findSources returns the sources in order of name.
func findSources(ctx context.Context, v *vault.Vault, named []snapshot.Source, history []*snapshot.Snapshot) ([]*source, error) {
	sources := make([]*source, len(named))
	for i, n := range named {
		s := &source{Source: n}
		var err error
		if s.info, err = os.Stat(s.Path); err == nil {
			s.real, err = resolve(s.Path)
		}
		if errors.Is(err, fs.ErrNotExist) {
			return nil, fmt.Errorf("%s does not exist, so nothing was backed up; if it is on another disk, mount that", s.Path)
		} else if err != nil {
			return nil, fmt.Errorf("nothing was backed up: %w", err)
		}
		if s.previous, err = previousOf(ctx, v, s.Path, history); err != nil {
			return nil, err
		}
		sources[i] = s
	}
	slices.SortFunc(sources, func(a, b *source) int { return strings.Compare(a.Name, b.Name) })
	return sources, nil
}

func previousOf(ctx context.Context, v *vault.Vault, path string, history []*snapshot.Snapshot) (*tree.Entry, error) {
	for _, old := range slices.Backward(history) {
		if i := slices.IndexFunc(old.Sources, func(s snapshot.Source) bool { return s.Path == path }); i >= 0 {
			e, err := tree.NewReader(v, old.Root).Seek(ctx, old.Sources[i].Name)
			if err != nil && !vault.IsLoss(err) {
				return nil, err
			}
			if e != nil {
				return e, nil
			}
		}
	}
	return nil, nil
}

// checkPresent fails for a source that looks like the place where a disk used
// to be mounted.
func (s *source) checkPresent() error {
	if s.previous == nil || s.previous.Type != tree.Dir || len(s.previous.Content) == 0 || !s.info.IsDir() {
		return nil
	}
	dir, err := fsys.OpenPath(s.real)
	if err != nil {
		return fmt.Errorf("nothing was backed up: opening %s: %w", s.Path, err)
	}
	defer dir.Close()
	const advice = "so nothing was backed up; mount its disk, or use --allow-empty if this is as it should be"
	if s.previous.Is(tree.MountPoint) && !isMountPoint(dir) {
		return fmt.Errorf("%s was a mounted disk at its last backup and is not now, %s", s.Path, advice)
	}
	if names, _ := dir.File.Readdirnames(1); len(names) == 0 {
		return fmt.Errorf("%s is empty and was not at its last backup, %s", s.Path, advice)
	}
	return nil
}

func isMountPoint(dir *fsys.Dir) bool {
	self, err := fsys.StatFile(dir.File)
	parent, parentErr := dir.Stat("..")
	return err == nil && parentErr == nil && self.Volume != parent.Volume
}

// checkStillThere fails for a folder whose disk went away during the backup.
func (s *source) checkStillThere() error {
	if !s.info.IsDir() {
		return nil
	}
	if info, err := os.Stat(s.Path); err != nil || !os.SameFile(info, s.info) {
		return fmt.Errorf("%s went away during the backup, so no snapshot was made; what was sent is kept for the next", s.Path)
	}
	return nil
}
