// Package restore brings a snapshot back into a folder. It plans every write
// first and then reads each archive once, in whatever order the gateway has
// them. It never writes outside that folder, and can be run again to go on.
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
	"os"
	"sync"
	"sync/atomic"

	"github.com/porch-backup/porch/companion/fsys"
	"github.com/porch-backup/porch/companion/snapshot"
	"github.com/porch-backup/porch/companion/tree"
	"github.com/porch-backup/porch/companion/vault"
	"github.com/porch-backup/porch/internal/oserr"
)

// Options say what to restore, and where. Only Target is required.
type Options struct {
	Target    string
	Paths     []string // within the snapshot; none means all of it
	Overwrite bool     // replace what differs from the snapshot

	// Problem hears what was not restored, and Note what was restored in
	// another form. They are called one at a time.
	Problem  func(path string, err error)
	Note     func(text string)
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
}

// ErrDiffers means that something else is where an entry belongs.
var ErrDiffers = errors.New("something different is already there, and was left alone")

type restorer struct {
	Options
	vault *vault.Vault
	top   *fsys.Dir
	plan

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
	r := &restorer{Options: o, vault: v, metadataFailures: map[string]*metadataFailure{}}
	if r.Progress == nil {
		r.Progress = new(Progress)
	}
	if err := r.checkPaths(ctx, s); err != nil {
		return Result{}, err
	}
	err := os.MkdirAll(o.Target, 0o777)
	if err == nil {
		r.top, err = fsys.OpenPath(o.Target)
	}
	if err != nil {
		return Result{}, fmt.Errorf("cannot restore into %s: %w", o.Target, err)
	}
	defer r.top.Close()
	if r.rules == nil {
		r.rules = new(r.top.Probe())
	}
	r.firstNames = map[linkKey]*file{}
	if err = r.planFolder(ctx, &folder{}, r.top, s.Root); err == nil {
		err = r.writeAll(ctx)
	}
	if err == nil {
		err = r.finish(ctx)
	}
	for _, what := range metadataKinds {
		if u := r.metadataFailures[what]; u != nil {
			r.note("the %s of %d entries could not be set here; the first was %s", what, u.count, u.first)
		}
	}
	return r.result, err
}

func (r *restorer) checkPaths(ctx context.Context, s *snapshot.Snapshot) error {
	for _, path := range r.Paths {
		if _, err := tree.Find(ctx, r.vault, s.Root, path); errors.Is(err, fs.ErrNotExist) {
			return fmt.Errorf("%s is not in snapshot %s; `porch ls %[2]s` shows what is", path, s.ID())
		} else if err != nil && !vault.IsLoss(err) {
			return err
		}
	}
	return nil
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
	if errors.Is(err, ErrDiffers) || errors.Is(err, fs.ErrExist) {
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

func (r *restorer) noteMetadataFailures(p destination, u fsys.Unkept) {
	for i, err := range [...]error{u.Owner, u.Mode, u.Times, u.Attributes} {
		if err != nil {
			r.mu.Lock()
			if r.metadataFailures[metadataKinds[i]] == nil {
				r.metadataFailures[metadataKinds[i]] = &metadataFailure{first: fmt.Sprintf("%s (%v)", p.path(), err)}
			}
			r.metadataFailures[metadataKinds[i]].count++
			r.mu.Unlock()
		}
	}
}
