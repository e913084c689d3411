// Package restore brings a snapshot back into a folder, or to where it came from.
// It plans every write first and then reads each archive once, in whatever order
// the gateway has them. It never writes outside the folders that it is given,
// changes nothing that exists unless told to, and can be run again to go on.
//
// A restore has three phases. Planning walks the snapshot, makes the folders and
// lists the writes. Writing runs on the goroutines of vault.Fetch: each file is
// filled under a temporary name, and renamed by whichever goroutine completes it.
// Finishing makes the hard links and sets the folders' metadata.
//
// Lock order: file.mu, then restorer.mu.
package restore

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/porch-backup/porch/companion/fsys"
	"github.com/porch-backup/porch/companion/internal/ownership"
	"github.com/porch-backup/porch/companion/snapshot"
	"github.com/porch-backup/porch/companion/tree"
	"github.com/porch-backup/porch/companion/vault"
	"github.com/porch-backup/porch/internal/oserr"
)

// Options say what to restore, and where. Either Target or InPlace is required.
type Options struct {
	Target  string
	InPlace *InPlace
	Paths   []string // within the snapshot; none means all of it
	// Overwrite replaces what differs from the snapshot. Without it that stays or,
	// in a restore in place, is kept under another name. So is, even with it, what
	// an old version (see tree.Stale) replaces in place.
	Overwrite bool
	// Journal names a file through which the next run finishes the folders of one that was killed.
	Journal string

	// Problem hears what was not restored, and Note what was restored in
	// another form. They and the following are called one at a time.
	Problem  func(path string, err error)
	Note     func(text string)
	Begin    func()                            // the request is in order, and the first write follows
	Placed   func(inSnapshot, onDisk string)   // where each of Paths, or each source, goes
	Kept     func(path, keptAs string)         // a replaced file's new name
	Stale    func(path string, asOf time.Time) // see tree.Stale; asOf is zero if unknown
	Progress *Progress

	rules *fsys.Rules // lets tests stand in for another file system
}

// Progress is counted while a restore runs.
type Progress struct{ BytesDone, BytesTotal atomic.Int64 }

// Result counts what a restore did.
type Result struct {
	Files     int64 `json:"files"`         // written
	Bytes     int64 `json:"bytes_written"` // into those
	Present   int64 `json:"already_there"`
	Conflicts int64 `json:"conflicts"` // left alone, because they differ
	Failed    int64 `json:"failed"`
	// Links are those of the Conflicts that are symbolic links, which Overwrite leaves too.
	Links int64 `json:"links_in_the_way"`
}

// ErrDiffers means that something else is where an entry belongs.
var ErrDiffers = errors.New("something different is already there, and was left alone")

type restorer struct {
	Options
	vault   *vault.Vault
	roots   map[string]*folder // by folder.path
	journal journal
	plan

	// These are for a restore in place.
	snapshot  *snapshot.Snapshot
	scope     scope
	origins   map[string]origin // by pathcase.Key of their paths on disk
	unmounted []string          // the mount points that have been warned of

	mu               sync.Mutex
	result           Result
	metadataFailures map[string]*metadataFailure
}

// metadataFailure counts the entries that lack one kind of metadata.
type metadataFailure struct {
	count int
	first string
}

// Run restores from a vault whose index is loaded. What cannot be restored is
// counted in the result; an error means that the restore stopped early.
func Run(ctx context.Context, v *vault.Vault, s *snapshot.Snapshot, o Options) (Result, error) {
	r := &restorer{Options: o, vault: v, roots: map[string]*folder{}, metadataFailures: map[string]*metadataFailure{}}
	r.firstNames = map[linkKey]*file{}
	if r.Progress == nil {
		r.Progress = new(Progress)
	}
	origins, err := r.checkRequest(ctx, s)
	if err != nil {
		return Result{}, err
	}
	if r.Begin != nil {
		r.Begin()
	}
	r.journal = openJournal(o.Journal)
	err = r.planAll(ctx, s, origins)
	sawAllFolders := err == nil
	if err == nil {
		err = r.writeAll(ctx)
	}
	if err == nil {
		err = r.makeLinks(ctx)
	}
	unfinished := r.finishFolders()
	r.journal.close(sawAllFolders && unfinished == nil)
	if err == nil {
		err = unfinished
	}
	for _, f := range r.roots {
		f.root.Close()
	}
	for _, what := range metadataKinds {
		if u := r.metadataFailures[what]; u != nil {
			r.note("the %s of %d entries could not be set here; the first was %s", what, u.count, u.first)
		}
	}
	return r.result, err
}

func (r *restorer) replaces() bool { return r.Overwrite || r.InPlace != nil }

func (r *restorer) keepsReplaced() bool { return r.InPlace != nil && !r.Overwrite }

// onDisk completes the path of a folder or destination.
func (r *restorer) onDisk(path string) string {
	if r.InPlace != nil {
		return path
	}
	return filepath.Join(r.Target, path)
}

// checkRequest fails unless the paths exist and may go where they are sent.
func (r *restorer) checkRequest(ctx context.Context, s *snapshot.Snapshot) ([]origin, error) {
	if (r.Target == "") == (r.InPlace == nil) {
		return nil, errors.New("a restore goes either into a folder or in place")
	}
	for _, path := range r.Paths {
		_, err := r.find(ctx, s, path)
		if isMissing(err) {
			return nil, fmt.Errorf("%s is not in snapshot %s; `porch ls %[2]s` shows what is", path, s.ID())
		}
		if err != nil && !vault.IsLoss(err) {
			return nil, err
		}
	}
	if r.InPlace != nil {
		return r.findOrigins(ctx, s)
	}
	if err := ownership.MkdirAll(r.Target, 0o777); err != nil {
		return nil, fmt.Errorf("cannot restore into %s: %w", r.Target, err)
	}
	return nil, nil
}

// find looks a path up, in the packs that no index covers too if need be.
func (r *restorer) find(ctx context.Context, s *snapshot.Snapshot, path string) (*tree.Entry, error) {
	e, err := tree.Find(ctx, r.vault, s.Root, path)
	if !vault.IsLoss(err) || r.salvaged {
		return e, err
	}
	r.salvaged = true
	if err := r.vault.Salvage(ctx); err != nil {
		return nil, err
	}
	return tree.Find(ctx, r.vault, s.Root, path)
}

func isMissing(err error) bool { return errors.Is(err, fs.ErrNotExist) }

func (r *restorer) planAll(ctx context.Context, s *snapshot.Snapshot, origins []origin) error {
	if r.InPlace == nil {
		top, err := r.openRoot("")
		if err != nil {
			return fmt.Errorf("cannot restore into %s: %w", r.Target, err)
		}
		r.probe(top, top.root)
		return r.planFolder(ctx, top, top.root, s.Root)
	}
	for _, o := range origins {
		if err := r.planOrigin(ctx, s, o); err != nil {
			return err
		}
	}
	return nil
}

// reportPlaced says where an entry goes, if it is one that was asked for.
func (r *restorer) reportPlaced(inSnapshot, path string) {
	everything := len(r.Paths) == 0 || slices.Contains(r.Paths, "")
	asked := slices.Contains(r.Paths, inSnapshot)
	if everything {
		asked = !strings.Contains(inSnapshot, "/")
	}
	if asked && r.Placed != nil {
		r.Placed(inSnapshot, r.onDisk(path))
	}
}

func (r *restorer) reportStale(path string, e *tree.Entry) {
	if !e.Is(tree.Stale) || r.Stale == nil {
		return
	}
	var asOf time.Time
	if e.AsOf != (tree.Time{}) {
		asOf = e.AsOf.Time()
	}
	r.Stale(path, asOf)
}

func (r *restorer) note(format string, args ...any) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.Note != nil {
		r.Note(fmt.Sprintf(format, args...))
	}
}

func (r *restorer) count(counter *int64, n int64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	*counter += n
}

// reportFailure reports a fault of one entry. It returns an error only for a fault
// that every other entry would have too.
func (r *restorer) reportFailure(path string, err error) error {
	switch {
	case err == nil:
		return nil
	case oserr.Unwritable(err):
		return fmt.Errorf("writing %s: %w; when that is put right, the same command goes on from here", path, err)
	case errors.Is(err, context.Canceled), errors.Is(err, context.DeadlineExceeded):
		return err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if _, isLink := errors.AsType[linkError](err); isLink {
		r.result.Conflicts++
		r.result.Links++
	} else if errors.Is(err, ErrDiffers) || errors.Is(err, fs.ErrExist) {
		err = ErrDiffers
		r.result.Conflicts++
	} else {
		r.result.Failed++
	}
	if r.Problem != nil {
		r.Problem(path, err)
	}
	return nil
}

var metadataKinds = [...]string{"owner", "permissions", "times", "extended attributes"}

func (r *restorer) noteMetadataFailures(path string, u fsys.Unkept) {
	for i, err := range [...]error{u.Owner, u.Mode, u.Times, u.Attributes} {
		if err != nil {
			r.mu.Lock()
			if r.metadataFailures[metadataKinds[i]] == nil {
				r.metadataFailures[metadataKinds[i]] = &metadataFailure{first: fmt.Sprintf("%s (%v)", path, err)}
			}
			r.metadataFailures[metadataKinds[i]].count++
			r.mu.Unlock()
		}
	}
}
