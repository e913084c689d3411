package phone

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/porch-backup/porch/companion/fsys"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/atomicfile"
	"github.com/porch-backup/porch/internal/fault"
	"github.com/porch-backup/porch/internal/oserr"
	"github.com/porch-backup/porch/internal/phonebox"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/lan"
)

// GetOptions say what to get, and where to.
type GetOptions struct {
	Paths Selection
	To    string
	// CurrentOnly leaves out what the phone has deleted or replaced.
	CurrentOnly bool
	// OnProgress and OnProblem may be nil. They are never called at the same time.
	OnProgress func(doneBytes, totalBytes int64)
	OnProblem  func(path string, err error)
}

// Got is the result of Get. The JSON names are an interface.
type Got struct {
	// Files and Bytes count what was written. Of those files, Deleted ones are no longer in the
	// phone's listing, Earlier ones were replaced, and Renamed ones could not have their own name.
	Files   int   `json:"files"`
	Bytes   int64 `json:"bytes"`
	Deleted int   `json:"deleted"`
	Earlier int   `json:"earlier_versions"`
	Renamed int   `json:"renamed"`
	// Present files were there already.
	Present int `json:"already_present"`
	Failed  int `json:"failed"`
	// Gone files were freed, or had not got offsite when the gateway was replaced.
	Gone int `json:"gone"`
}

const getWorkers = 4

// getter is one run of Get.
type getter struct {
	*Box
	options GetOptions
	root    *os.Root

	mu    sync.Mutex
	namer namer
	got   Got
	// reads counts, for each archive that is being gathered, the reads still to come.
	reads       map[archive.Name]int
	done, total int64
	folders     map[string]bool // those that have got a file
}

// Get writes files into a folder, each with its time, and never over another. Files that are
// there already are passed over, so a second run goes on where the first stopped. A file that
// cannot be had is counted, and the others still come.
func (b *Box) Get(ctx context.Context, options GetOptions) (Got, error) {
	versions, err := b.Select(options.Paths)
	if err != nil {
		return Got{}, err
	}
	if options.CurrentOnly {
		versions = slices.DeleteFunc(versions, func(v *Version) bool { return !v.Current })
	}
	g := &getter{Box: b, options: options, reads: map[archive.Name]int{}, folders: map[string]bool{}}
	if err := g.openDestination(); err != nil {
		return Got{}, fmt.Errorf("cannot write to %s: %w", options.To, err)
	}
	defer g.root.Close()
	groups := slices.DeleteFunc(g.namer.planTargets(versions), g.isPresent)
	g.got.Gone = b.countGone(options.Paths, versions)
	for _, folder := range b.Folders {
		if options.Paths.Has(folder) {
			_ = g.root.MkdirAll(filepath.FromSlash(g.namer.claimFolder(strings.Split(folder, "/"))), 0o777) // if it has files, they report it
		}
	}
	// In the order of arrival, each pack is needed for one short while.
	slices.SortFunc(groups, func(a, b []*target) int { return cmp.Compare(a[0].Number, b[0].Number) })
	wanted := g.planReads(groups)
	if err := b.gateway.Want(ctx, wanted...); err != nil {
		return g.got, err
	}
	workers, workCtx := errgroup.WithContext(ctx)
	workers.SetLimit(getWorkers)
	for _, group := range groups {
		if workCtx.Err() == nil {
			workers.Go(func() error { return g.getGroup(workCtx, group) })
		}
	}
	if err := cmp.Or(workers.Wait(), ctx.Err()); err != nil {
		return g.got, err
	}
	// Whoever gets photos may free their space next.
	for folder := range g.folders {
		if err := atomicfile.SyncDir(filepath.Join(options.To, filepath.FromSlash(folder))); err != nil {
			return g.got, err
		}
	}
	return g.got, b.gateway.Done(ctx, wanted...)
}

// countGone counts the selected files that the phone has not deleted, and of which nothing is left.
func (b *Box) countGone(paths Selection, left []*Version) (gone int) {
	for _, v := range b.Versions {
		if !v.Current || v.Condition != Gone || !paths.Has(v.Path) {
			continue
		}
		if _, found := slices.BinarySearchFunc(left, v.Path, func(v *Version, path string) int { return cmp.Compare(v.Path, path) }); !found {
			gone++
		}
	}
	return gone
}

func (g *getter) openDestination() error {
	if err := os.MkdirAll(g.options.To, 0o777); err != nil {
		return err
	}
	dir, err := fsys.OpenPath(g.options.To)
	if err != nil {
		return err
	}
	defer dir.Close()
	g.namer = namer{rules: dir.Probe(), taken: map[string]bool{}}
	g.root, err = os.OpenRoot(g.options.To)
	return err
}

// isPresent trusts size and time, as sync programs do, unless a file has several versions.
func (g *getter) isPresent(group []*target) bool {
	t := group[0]
	info, err := g.root.Lstat(filepath.FromSlash(t.path))
	present := len(group) == 1 && err == nil && info.Mode().IsRegular() && info.Size() == t.Size && info.ModTime().Unix() == t.Modified
	if present {
		g.got.Present++
	}
	return present
}

// planReads returns the archives that the gateway has to gather, in the order of their use.
func (g *getter) planReads(groups [][]*target) (wanted []archive.Name) {
	for _, t := range slices.Concat(groups...) {
		if t.Condition != Stored {
			continue
		}
		g.total += t.Size
		for _, s := range g.sources(t.Version) {
			if !s.archive.Local {
				if g.reads[s.archive.Name] == 0 {
					wanted = append(wanted, s.archive.Name)
				}
				g.reads[s.archive.Name]++
			}
		}
	}
	return wanted
}

// finishRead lets the gateway reuse an archive's room after its last read.
func (g *getter) finishRead(ctx context.Context, name archive.Name) {
	g.mu.Lock()
	g.reads[name]--
	last := g.reads[name] == 0
	g.mu.Unlock()
	if last {
		_ = g.gateway.Done(ctx, name) // the end of Get says so again
	}
}

// Write counts progress.
func (g *getter) Write(p []byte) (int, error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.done += int64(len(p))
	if g.options.OnProgress != nil {
		g.options.OnProgress(min(g.done, g.total), g.total)
	}
	return len(p), nil
}

// getGroup gets the versions of one path. It returns only errors that every other file would meet too.
func (g *getter) getGroup(ctx context.Context, group []*target) error {
	seen := map[[sha256.Size]byte]bool{}
	for position, t := range group {
		sentAgain := position > 0 && t.Condition == Lost && group[0].Size == t.Size
		if sentAgain {
			continue
		}
		err := g.getOne(ctx, t, position > 0, seen)
		if errors.Is(err, phonebox.ErrDamaged) && g.recheck(ctx, t.Version) == nil {
			err = g.getOne(ctx, t, position > 0, seen)
		}
		endsAll := ctx.Err() != nil || oserr.Unwritable(err) || errors.Is(err, lan.ErrUnreachable) || errors.Is(err, wire.Forbidden)
		if err != nil && endsAll {
			return err
		} else if err != nil {
			g.mu.Lock()
			g.got.Failed++
			if g.options.OnProblem != nil {
				g.options.OnProblem(t.Path, err)
			}
			g.mu.Unlock()
		}
	}
	return nil
}

// getOne passes over a version with the same content as one that was seen.
func (g *getter) getOne(ctx context.Context, t *target, earlier bool, seen map[[sha256.Size]byte]bool) error {
	if err := g.root.MkdirAll(filepath.FromSlash(cmp.Or(t.folder, ".")), 0o777); err != nil {
		return err
	}
	// A later run finds the same name, and so leaves no part behind.
	nameHash := sha256.Sum256([]byte(t.path))
	part := filepath.FromSlash(path.Join(t.folder, fmt.Sprintf(".porch-%x.part", nameHash[:8])))
	_ = g.root.Remove(part)   // there is usually none
	defer g.root.Remove(part) //nolint:errcheck // it is gone if all went well
	sum, err := g.download(ctx, t, part)
	if err != nil || seen[sum] {
		return err
	}
	seen[sum] = true
	destination := t.path
	for {
		same, err := g.hasContent(destination, t.Size, sum)
		if errors.Is(err, fs.ErrNotExist) {
			break
		}
		g.mu.Lock()
		if same {
			g.got.Present++
		} else {
			destination = g.namer.claim(t.folder, t.name, false)
		}
		g.mu.Unlock()
		if same || err != nil {
			return err
		}
	}
	if err := g.root.Rename(part, filepath.FromSlash(destination)); err != nil {
		return err
	}
	g.count(t, earlier, destination)
	return nil
}

func (g *getter) download(ctx context.Context, t *target, part string) (sum [sha256.Size]byte, err error) {
	f, err := g.root.OpenFile(part, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
	if err != nil {
		return sum, err
	}
	hash := sha256.New()
	err = g.read(ctx, t.Version, io.MultiWriter(f, hash, g), func(name archive.Name) { g.finishRead(ctx, name) })
	if err == nil {
		err = fault.Sync(f)
	}
	if err = cmp.Or(err, f.Close()); err != nil {
		return sum, err
	}
	_ = g.root.Chtimes(part, time.Time{}, time.Unix(t.Modified, 0)) // some file systems keep no times
	return [sha256.Size]byte(hash.Sum(nil)), nil
}

// hasContent is fs.ErrNotExist if the name is free.
func (g *getter) hasContent(name string, size int64, sum [sha256.Size]byte) (bool, error) {
	name = filepath.FromSlash(name)
	info, err := g.root.Lstat(name)
	if err != nil || !info.Mode().IsRegular() || info.Size() != size {
		return false, err
	}
	f, err := g.root.Open(name)
	if err != nil {
		return false, err
	}
	defer f.Close()
	hash := sha256.New()
	_, err = io.Copy(hash, f)
	return [sha256.Size]byte(hash.Sum(nil)) == sum, err
}

func (g *getter) count(t *target, earlier bool, destination string) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.folders[t.folder] = true
	g.got.Files++
	g.got.Bytes += t.Size
	switch {
	case earlier:
		g.got.Earlier++
	case !t.Current:
		g.got.Deleted++
	}
	if !earlier && destination != t.Path {
		g.got.Renamed++
	}
}
