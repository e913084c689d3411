package backup

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/porch-backup/porch/companion/fsys"
	"github.com/porch-backup/porch/companion/internal/mounts"
	"github.com/porch-backup/porch/companion/internal/pathcase"
	"github.com/porch-backup/porch/companion/schedule"
	"github.com/porch-backup/porch/companion/snapshot"
	"github.com/porch-backup/porch/companion/tree"
	"github.com/porch-backup/porch/companion/vault"
	"github.com/porch-backup/porch/internal/wire"
)

// source is a path to back up, as it was found at the start.
type source struct {
	snapshot.Source
	real       string // without symbolic links
	info       fs.FileInfo
	missing    *absence // if it cannot be backed up now
	mountPoint string   // of the disk around it, or ""

	previous     *tree.Entry        // in the newest snapshot that has this path
	lastFinished *snapshot.Snapshot // the newest with this path that is no checkpoint
	lastSeen     time.Time          // previous was current then or later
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
	seen := map[string]bool{}
	for _, path := range absolute {
		key := pathcase.Key(path)
		if seen[key] {
			continue
		}
		seen[key] = true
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

// findSources returns the sources in order of name. It fails if one is missing or,
// with RepeatMissing, if all are.
func (j *job) findSources(ctx context.Context) ([]*source, error) {
	sources := make([]*source, len(j.named))
	var missing []*absence
	for i, named := range j.named {
		s := &source{Source: named, real: named.Path}
		if err := s.findPrevious(ctx, j.vault, j.history); err != nil {
			return nil, err
		}
		s.lastSeen = j.lastRead(s)
		s.missing = s.find(j.AllowEmpty)
		s.mountPoint = mountPointAbove(s.real)
		if s.missing == nil && !j.AllowEmpty {
			s.missing = s.checkOuterDisk(ctx, j.vault)
		}
		if s.missing != nil {
			if err := s.preferScheduled(ctx, j); err != nil {
				return nil, err
			}
			s.mountPoint = s.lastMountPoint()
			missing = append(missing, s.missing)
		}
		sources[i] = s
	}
	tolerable := j.RepeatMissing && len(missing) < len(sources)
	if len(missing) > 0 && !tolerable {
		return nil, missing[0]
	}
	slices.SortFunc(sources, func(a, b *source) int { return strings.Compare(a.Name, b.Name) })
	return sources, nil
}

// sourceIndex returns -1 if the snapshot has no source at the path.
func sourceIndex(s *snapshot.Snapshot, path string) int {
	return slices.IndexFunc(s.Sources, func(source snapshot.Source) bool { return pathcase.Same(source.Path, path) })
}

// findPrevious looks the source up in the history, from its end.
func (s *source) findPrevious(ctx context.Context, v *vault.Vault, history []*snapshot.Snapshot) error {
	for _, old := range slices.Backward(history) {
		i := sourceIndex(old, s.Path)
		if i < 0 {
			continue
		}
		if s.previous == nil {
			e, err := tree.NewReader(v, old.Root).Seek(ctx, old.Sources[i].Name)
			if err != nil && !vault.IsLoss(err) {
				return err
			}
			s.previous = e
			s.lastSeen = old.Time
		}
		// A checkpoint repeats older content without saying so.
		if s.previous != nil && !old.Checkpoint {
			s.lastFinished = old
			s.lastSeen = old.Time
			break
		}
	}
	return nil
}

// preferScheduled chooses what is repeated of a missing source. A backup by hand may
// be newer, but may also have taken only a part, and the rest would be lost to retention.
func (s *source) preferScheduled(ctx context.Context, j *job) error {
	history := slices.DeleteFunc(slices.Clone(j.history), func(old *snapshot.Snapshot) bool {
		return isByHand(old) && !slices.Contains(j.series, old)
	})
	scheduled := source{Source: s.Source}
	if err := scheduled.findPrevious(ctx, j.vault, history); err != nil || scheduled.previous == nil {
		return err
	}
	scheduled.lastSeen = j.lastRead(&scheduled)
	s.previous = scheduled.previous
	s.lastFinished = scheduled.lastFinished
	s.lastSeen = scheduled.lastSeen
	return nil
}

// isByHand reports whether a snapshot is known to be of other folders than were scheduled at its time.
func isByHand(s *snapshot.Snapshot) bool {
	plan, err := wire.Decode[schedule.Plan](s.Plan)
	if err != nil {
		return false
	}
	scheduled, _ := Sources(schedule.Convert[string](plan.Paths))
	return SeriesName(scheduled) != SeriesName(s.Sources)
}

const mountAdvice = "mount its disk, or use `porch backup --allow-empty` if this is as it should be"

// absence is why a source cannot be backed up.
type absence struct {
	path, state, advice string
	cause               error
}

func (a *absence) Error() string {
	return fmt.Sprintf("%s %s, so nothing was backed up; %s", a.path, a.state, a.advice)
}

func (a *absence) Unwrap() error { return a.cause }

// explain is for a backup that goes on without the source.
func (a *absence) explain() string { return fmt.Sprintf("it %s (%s)", a.state, a.advice) }

// find looks for the source on the device. Unless allowEmpty is set, it does not
// accept what looks like the place where a disk used to be mounted.
func (s *source) find(allowEmpty bool) *absence {
	unreadable := func(err error) *absence {
		return &absence{s.Path, fmt.Sprintf("cannot be read (%v)", withoutPath(err)), "check its disk and its permissions", err}
	}
	var err error
	if s.info, err = os.Stat(s.Path); isVanished(err) {
		return &absence{s.Path, "does not exist", "if it is on another disk, mount that", nil}
	} else if err != nil {
		return unreadable(err)
	}
	resolved, err := resolve(s.Path)
	if err != nil {
		return unreadable(err)
	}
	s.real = resolved
	if !s.info.IsDir() {
		return nil
	}
	dir, err := fsys.OpenPath(s.real)
	if err != nil {
		return unreadable(err)
	}
	defer dir.Close()
	if info, err := fsys.StatFile(dir.File); err == nil && info.CloudOnly {
		return nil // listing it would download it
	}
	names, err := dir.File.Readdirnames(1)
	if err != nil && !errors.Is(err, io.EOF) {
		return unreadable(err)
	}
	hadFiles := s.previous != nil && s.previous.Type == tree.Dir && len(s.previous.Content) > 0
	switch {
	case allowEmpty || !hadFiles:
		return nil
	case s.previous.Is(tree.MountPoint) && !hasOwnVolume(dir) && !isDisk(dir, false):
		return &absence{s.Path, "was a mounted disk at its last backup and is not now", mountAdvice, nil}
	case len(names) == 0:
		return &absence{s.Path, "is empty and was not at its last backup", mountAdvice, nil}
	}
	return nil
}

func hasOwnVolume(dir *fsys.Dir) bool {
	self, err := fsys.StatFile(dir.File)
	parent, parentErr := dir.Stat("..")
	return err == nil && parentErr == nil && self.Volume != parent.Volume
}

// isDisk reports whether something is mounted on a folder that would be missed.
// ownVolume says whether its device number differs from its parent's.
func isDisk(dir *fsys.Dir, ownVolume bool) bool {
	kind := mounts.KindOf(dir.File)
	return kind == mounts.Disk || (kind == mounts.Unknown && ownVolume)
}

var errWentAway = errors.New("went away during the backup")

// checkStillThere fails for a folder whose disk went away during the backup.
func (s *source) checkStillThere() error {
	if s.missing != nil || !s.info.IsDir() {
		return nil
	}
	if info, err := os.Stat(s.Path); err != nil || !os.SameFile(info, s.info) {
		return fmt.Errorf("%s %w, so no snapshot was made; what was sent is kept for the next", s.Path, errWentAway)
	}
	return nil
}
