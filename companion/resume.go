package companion

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/porch-backup/porch/companion/internal/pathcase"
	"github.com/porch-backup/porch/companion/restore"
	"github.com/porch-backup/porch/companion/schedule"
	"github.com/porch-backup/porch/companion/snapshot"
	"github.com/porch-backup/porch/companion/vault"
	"github.com/porch-backup/porch/internal/archive"
)

// unfinishedRestore ties a restore to its snapshot until it is done. Meanwhile the
// schedule may back up the half-restored folder, which makes "latest" mean that.
type unfinishedRestore struct {
	Spec     string        `cbor:"1,keyasint"`
	Target   schedule.Path `cbor:"2,keyasint"` // empty for a restore in place
	Given    string        `cbor:"3,keyasint"` // a digest of the paths as they were typed
	Located  string        `cbor:"4,keyasint"` // and as they are in the snapshot
	Snapshot archive.Name  `cbor:"5,keyasint"`
	// After ResumeUntil, the same words may as well be about a new mishap, and an
	// old snapshot would undo all the work since. The person has to say which.
	ResumeUntil time.Time `cbor:"6,keyasint"`
}

const (
	resumeWithin = 7 * 24 * time.Hour // of the start of a run that was stopped
	retryWithin  = 24 * time.Hour     // of the end of one that left something out
)

const unfinishedFile stateFile[[]unfinishedRestore] = "unfinished-restores"

const maxUnfinished = 32

// restoreRequest is a restore as a person asked for it, apart from what it may replace.
type restoreRequest struct {
	spec   string
	target string // absolute, or empty for a restore in place
	paths  []string
}

func newRestoreRequest(spec string, o restore.Options) restoreRequest {
	request := restoreRequest{spec: spec, paths: o.Paths}
	if o.Target != "" {
		request.target, _ = filepath.Abs(o.Target)
	}
	return request
}

func (q restoreRequest) record(s *snapshot.Snapshot, located []string) unfinishedRestore {
	return unfinishedRestore{plainSpec(q.spec), schedule.Path(q.target), digest(q.paths), digest(located), s.Archive.Name, time.Now().Add(resumeWithin)}
}

func plainSpec(spec string) string { return strings.ToLower(strings.Join(strings.Fields(spec), "")) }

// digest is equal for equal sets of paths. No paths mean the top of the snapshot.
func digest(paths []string) string {
	set := slices.Compact(slices.Sorted(slices.Values(paths)))
	sum := sha256.Sum256([]byte(strings.Join(set, "\x00")))
	return fmt.Sprintf("%x", sum[:8])
}

// repeats reports whether q asks for u again. s is u's snapshot, or nil if that is gone.
func (q restoreRequest) repeats(u unfinishedRestore, s *snapshot.Snapshot) bool {
	if plainSpec(q.spec) != u.Spec || !sameTarget(q.target, string(u.Target)) {
		return false
	}
	if digest(q.paths) == u.Given {
		return true
	}
	if s == nil {
		return false
	}
	located, err := s.Locate(q.paths)
	return err == nil && digest(located) == u.Located
}

func sameTarget(a, b string) bool {
	if pathcase.Same(a, b) {
		return true
	}
	first, errA := os.Stat(a)
	second, errB := os.Stat(b)
	return errA == nil && errB == nil && os.SameFile(first, second)
}

// abandoned reports whether the restore's target has been removed or emptied,
// which leaves nothing to go on from.
func (u unfinishedRestore) abandoned() bool {
	if u.Target == "" {
		return false
	}
	dir, err := os.Open(string(u.Target))
	if err != nil {
		return errors.Is(err, fs.ErrNotExist)
	}
	defer dir.Close()
	_, err = dir.Readdirnames(1)
	return errors.Is(err, io.EOF)
}

func (f Folders) unfinishedRestores() []unfinishedRestore {
	all, _ := unfinishedFile.load(f)
	return slices.DeleteFunc(all, unfinishedRestore.abandoned)
}

// beingRestored returns the snapshots that unfinished restores need.
func (f Folders) beingRestored() (names []archive.Name) {
	for _, u := range f.unfinishedRestores() {
		names = append(names, u.Snapshot)
	}
	return names
}

func (d *Device) chooseForRestore(ctx context.Context, v *vault.Vault, q restoreRequest, note func(string)) (*snapshot.Snapshot, error) {
	choice, chooseErr := snapshot.Choose(ctx, v, q.spec, q.paths, time.Now())
	var list []*snapshot.Snapshot
	unfinished := d.unfinishedRestores()
	if len(unfinished) > 0 {
		var err error
		if list, _, err = snapshot.List(ctx, v); err != nil {
			return nil, err
		}
	}
	for _, u := range unfinished {
		var begun *snapshot.Snapshot
		if i := slices.IndexFunc(list, func(s *snapshot.Snapshot) bool { return s.Archive.Name == u.Snapshot }); i >= 0 {
			begun = list[i]
		}
		if q.repeats(u, begun) {
			return d.resume(v, u, begun, choice.Snapshot, note)
		}
		mayOverlap := q.target == "" || u.Target == "" || sameTarget(q.target, string(u.Target))
		if mayOverlap && begun != nil && chooseErr == nil && begun.Sequence < choice.Sequence {
			choice.Notes = append(choice.Notes, fmt.Sprintf("a restore from snapshot %s of %s is unfinished, so later snapshots may lack what that had still to bring back", begun.ID(), begun.When()))
		}
	}
	for _, text := range choice.Notes {
		note(text)
	}
	return choice.Snapshot, chooseErr
}

// resume returns begun, the snapshot of u. afresh is what the request would mean
// now. Either may be nil.
func (d *Device) resume(v *vault.Vault, u unfinishedRestore, begun, afresh *snapshot.Snapshot, note func(string)) (*snapshot.Snapshot, error) {
	id := snapshot.ID(u.Snapshot)
	if begun == nil {
		listed := slices.ContainsFunc(v.Listing.Archives, func(a archive.Info) bool { return a.Name == u.Snapshot })
		if listed || v.Listing.Incomplete {
			return nil, fmt.Errorf("this restore began with snapshot %s, which cannot be read now; try again later, or name another by its ID from `porch snapshots`", id)
		}
		d.endRestore(u)
		return nil, fmt.Errorf("this restore began with snapshot %s, which has since been forgotten; later ones may hold only what was restored so far. "+
			"`porchd undelete` on the gateway brings it back, or run this again to start afresh", id)
	}
	text := fmt.Sprintf("going on with snapshot %s of %s, with which this restore began", id, begun.When())
	if afresh != nil && afresh.Archive.Name != u.Snapshot {
		if time.Now().After(u.ResumeUntil) {
			return nil, fmt.Errorf("nothing was restored, because the same restore was left unfinished some time ago. Name snapshot %s of %s to go on with that one, or %s of %s to start afresh",
				id, begun.When(), afresh.ID(), afresh.When())
		}
		text += fmt.Sprintf("; name %s to restore that of %s instead", afresh.ID(), afresh.When())
	}
	note(text)
	return begun, nil
}

// sameWork reports whether two restores write the same paths to the same place.
func (u unfinishedRestore) sameWork(other unfinishedRestore) bool {
	samePaths := u.Located == other.Located || u.Given == other.Given
	return samePaths && sameTarget(string(u.Target), string(other.Target))
}

func (f Folders) journalOf(u unfinishedRestore) string {
	return filepath.Join(f.State, "restore-"+digest([]string{pathcase.Key(string(u.Target)) + "\x00" + u.Located})+".journal")
}

// saveRestore records u in place of any earlier restore of the same work.
func (f Folders) saveRestore(u unfinishedRestore) error {
	defer f.lockState(string(unfinishedFile))()
	all, _ := unfinishedFile.load(f)
	if u.abandoned() {
		_ = os.Remove(f.journalOf(u)) // it is about folders that are gone
	}
	all = slices.DeleteFunc(all, func(other unfinishedRestore) bool {
		// Someone who goes on by the snapshot's ID may come back to saying "latest".
		otherWords := other.Snapshot == u.Snapshot && other.Spec != u.Spec
		return other.sameWork(u) && !otherWords
	})
	all = append(all, u)
	return unfinishedFile.save(f, all[max(0, len(all)-maxUnfinished):])
}

func (f Folders) endRestore(u unfinishedRestore) {
	defer f.lockState(string(unfinishedFile))()
	all, _ := unfinishedFile.load(f)
	all = slices.DeleteFunc(all, u.sameWork)
	if len(all) == 0 {
		_ = os.Remove(filepath.Join(f.State, string(unfinishedFile))) // this works on a full disk too
		return
	}
	_ = unfinishedFile.save(f, all) // if it stays, the next run says which snapshot it takes
}
