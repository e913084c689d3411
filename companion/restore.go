package companion

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/porch-backup/porch/companion/internal/pathcase"
	"github.com/porch-backup/porch/companion/restore"
	"github.com/porch-backup/porch/companion/schedule"
	"github.com/porch-backup/porch/companion/snapshot"
	"github.com/porch-backup/porch/companion/tree"
	"github.com/porch-backup/porch/companion/vault"
	"github.com/porch-backup/porch/internal/wire"
)

// Restore restores the snapshot that spec means, as snapshot.Choose reads it, or
// the one that it meant when the same request was begun and not finished.
// o.Paths are as a person gives them. A restore in place also trusts what this
// device backs up. o.Journal is set here.
func (d *Device) Restore(ctx context.Context, spec string, o restore.Options) (s *snapshot.Snapshot, r restore.Result, err error) {
	if o.Note == nil {
		o.Note = func(string) {}
	}
	if o.InPlace != nil {
		if o.Paths, err = anchorPaths(o.Paths); err != nil {
			return nil, r, err
		}
		o.InPlace = &restore.InPlace{
			Trusted:   slices.Concat(o.InPlace.Trusted, d.backedUpPaths()),
			Protected: slices.Concat(o.InPlace.Protected, []string{d.State}),
			Confirm:   o.InPlace.Confirm,
		}
	}
	err = d.withVault(ctx, cached, func(v *vault.Vault) (err error) {
		request := newRestoreRequest(spec, o)
		if s, err = d.chooseForRestore(ctx, v, request, o.Note); err != nil {
			return err
		}
		if o.Paths, err = s.Resolve(ctx, v, o.Paths); err != nil {
			return err
		}
		if o.InPlace != nil {
			if err := checkUnambiguous(ctx, v, s, request.paths, o.Paths); err != nil {
				return err
			}
		}
		r, err = d.runRestore(ctx, v, s, request, o)
		return err
	})
	if err == nil && r.Files > 0 && len(o.Paths) > 0 {
		origins := make([]string, len(o.Paths))
		for i, path := range o.Paths {
			origins[i] = s.Origin(path)
		}
		d.noteRestored(origins, time.Now())
	}
	return s, r, err
}

// anchorPaths makes absolute the paths that begin with "." or "..". In a snapshot those
// mean its top, so a restore in place would replace far more than the present folder.
func anchorPaths(paths []string) ([]string, error) {
	anchored := slices.Clone(paths)
	for i, path := range paths {
		if path == "" {
			return nil, errors.New("nothing was restored, because one of the paths is empty; name none to restore everything")
		}
		if first, _, _ := strings.Cut(filepath.ToSlash(path), "/"); first != "." && first != ".." {
			continue
		}
		var err error
		if anchored[i], err = filepath.Abs(path); err != nil {
			return nil, err
		}
	}
	return anchored, nil
}

// checkUnambiguous fails for a path that means one thing from the top of the
// snapshot, and another from the present folder.
func checkUnambiguous(ctx context.Context, v *vault.Vault, s *snapshot.Snapshot, given, resolved []string) error {
	for i, path := range given {
		here, err := filepath.Abs(path)
		if err != nil || resolved[i] == "" || pathcase.Same(here, s.Origin(resolved[i])) {
			continue
		}
		located, err := s.Locate([]string{here})
		if err != nil || located[0] == resolved[i] {
			continue
		}
		if _, err := tree.Find(ctx, v, s.Root, located[0]); err == nil {
			return fmt.Errorf("nothing was restored, because %s could be %s or %s; give the full path", path, s.Origin(resolved[i]), here)
		}
	}
	return nil
}

func (d *Device) runRestore(ctx context.Context, v *vault.Vault, s *snapshot.Snapshot, request restoreRequest, o restore.Options) (restore.Result, error) {
	record := request.record(s, o.Paths)
	o.Journal = d.journalOf(record)
	begin, placed := o.Begin, o.Placed
	var overOriginals bool
	o.Placed = func(inSnapshot, onDisk string) {
		overOriginals = overOriginals || pathcase.Same(s.Origin(inSnapshot), onDisk)
		if placed != nil {
			placed(inSnapshot, onDisk)
		}
	}
	o.Begin = func() {
		if begin != nil {
			begin()
		}
		if err := d.saveRestore(record); err != nil {
			o.Note(fmt.Sprintf("if this restore is stopped, name snapshot %s to go on with it, since that could not be noted: %v", s.ID(), err))
		}
	}
	stale := staleFiles{report: o.Stale, note: o.Note}
	o.Stale = stale.add
	r, err := restore.Run(ctx, v, s, o)
	if err != nil {
		return r, err
	}
	// The next run may bring what failed, or overwrite what differed. It must not
	// take a later snapshot, which has the folder as this run leaves it.
	mayOverwriteNext := overOriginals && r.Conflicts > r.Links
	if r.Failed == 0 && !mayOverwriteNext {
		d.endRestore(record)
	} else {
		record.ResumeUntil = time.Now().Add(retryWithin)
		_ = d.saveRestore(record) // if that fails, it keeps the time that it began with
	}
	if more := stale.count - maxStaleNamed; more > 0 {
		o.Note(fmt.Sprintf("%d more files are old versions; `porch ls --long` marks them", more))
	}
	if s.Problems > 0 {
		o.Note(fmt.Sprintf("the backup that made snapshot %s could not read %d of its files and folders; any that no earlier backup had read are not in it", s.ID(), s.Problems))
	}
	if s.CloudOnly > 0 {
		o.Note(fmt.Sprintf("at snapshot %s, %d of the files were only in the cloud; any that no earlier backup had read are not in it", s.ID(), s.CloudOnly))
	}
	return r, nil
}

const maxStaleNamed = 10

// staleFiles names the files that are older than their snapshot, before they are written.
type staleFiles struct {
	report func(path string, asOf time.Time)
	count  int
	note   func(text string)
}

func (s *staleFiles) add(path string, asOf time.Time) {
	if s.report != nil {
		s.report(path, asOf)
	}
	s.count++
	if s.count > maxStaleNamed {
		return
	}
	when := "an earlier backup"
	if !asOf.IsZero() {
		when = asOf.Local().Format(time.DateTime)
	}
	s.note(fmt.Sprintf("%q is an old version, from %s, because the backup could not read it", path, when))
}

// sourcesFile has the paths that were backed up from this device, newest last.
// Snapshots cannot tell that: they may be from another device, or be forged.
const sourcesFile stateFile[[]schedule.Path] = "sources"

// noteSources records that this device has backed up some sources.
func (f Folders) noteSources(sources []snapshot.Source) {
	defer f.lockState(string(sourcesFile))()
	known, _ := sourcesFile.load(f)
	before := len(known)
	for _, source := range sources {
		if path := schedule.Path(source.Path); !slices.Contains(known, path) {
			known = append(known, path)
		}
	}
	if len(known) > before {
		_ = sourcesFile.save(f, known[max(0, len(known)-wire.MaxItems):]) // without it, a restore in place asks first
	}
}

// backedUpPaths returns what this device backs up, by hand or by its plan.
func (f Folders) backedUpPaths() []string {
	known, _ := sourcesFile.load(f)
	plan, _ := f.Plan()
	return schedule.Convert[string](slices.Concat(known, plan.Paths))
}

// lockState keeps other processes from changing a state file between a load and a save.
func (f Folders) lockState(name string) (unlock func()) {
	lock := f.lock(name)
	_ = lock.Lock() // without the lock, the worst is that one of two changes is lost
	return func() { _ = lock.Close() }
}
