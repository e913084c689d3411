package companion

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/porch-backup/porch/companion/backup"
	"github.com/porch-backup/porch/companion/schedule"
	"github.com/porch-backup/porch/companion/snapshot"
	"github.com/porch-backup/porch/internal/wire"
)

const (
	planFile    stateFile[schedule.Plan]    = "plan"
	historyFile stateFile[schedule.History] = "history"
	// planAwaitedFile is true from a recovery until the vault's plan has been looked for.
	planAwaitedFile stateFile[bool] = "plan-awaited"

	maxEarlier = 64
)

// Plan returns the schedule.
func (f Folders) Plan() (schedule.Plan, error) { return planFile.load(f) }

// SetPlan checks and stores a plan, which a running `porch run` takes up at
// once. It returns the plan with its paths made absolute.
func (f Folders) SetPlan(p schedule.Plan) (schedule.Plan, error) {
	old, _ := f.Plan()
	for _, file := range p.ExcludeFiles {
		if _, err := os.Stat(string(file)); err != nil && slices.Contains(old.ExcludeFiles, file) {
			return p, fmt.Errorf("the schedule is unchanged, since its list of excludes is missing (%w); restore that, or name another with --exclude-file, or none with --exclude-file=", err)
		}
	}
	for _, paths := range [][]schedule.Path{p.Paths, p.ExcludeFiles} {
		for i, path := range paths {
			absolute, err := filepath.Abs(string(path))
			// A folder that is scheduled already may be on a disk that is unplugged.
			if err == nil && !slices.Contains(old.Paths, schedule.Path(absolute)) {
				_, err = os.Stat(string(path))
			}
			if errors.Is(err, fs.ErrNotExist) && slices.Contains(old.Paused, schedule.Path(absolute)) {
				return p, fmt.Errorf("the schedule stays paused, since %s is not on this computer; restore it first, or name the folders that are here with `porch schedule FOLDER...`", absolute)
			}
			if err != nil {
				return p, fmt.Errorf("the schedule is unchanged: %w", err)
			}
			paths[i] = schedule.Path(absolute)
		}
	}
	if _, err := loadExcludes(p.Selection); err != nil {
		return p, err
	}
	if len(p.Paths) > 0 {
		p.Paused = nil
	}
	p.Earlier = old.Earlier
	if seriesOf(p.Paths) != seriesOf(old.Paths) {
		p.Earlier = withEarlier(p.Earlier, old.Paths, time.Now())
	}
	// The file keeps whole seconds, and each plan must differ from the last.
	p.Since = time.Now().Truncate(time.Second)
	if p.Since.Sub(old.Since) <= 0 && old.Since.Sub(p.Since) < time.Minute {
		p.Since = old.Since.Add(time.Second)
	}
	return p, planFile.save(f, p)
}

// seriesOf is equal for equal sets of absolute paths, which may be another system's.
func seriesOf(paths []schedule.Path) string {
	sources := make([]snapshot.Source, len(paths))
	for i, path := range paths {
		sources[i].Path = string(path)
	}
	return backup.SeriesName(sources)
}

// withEarlier records that some paths were scheduled until now.
func withEarlier(earlier []schedule.Earlier, paths []schedule.Path, now time.Time) []schedule.Earlier {
	if len(paths) == 0 {
		return earlier
	}
	earlier = slices.DeleteFunc(slices.Clone(earlier), func(e schedule.Earlier) bool { return seriesOf(e.Paths) == seriesOf(paths) })
	earlier = append(earlier, schedule.Earlier{Paths: paths, Until: now.Truncate(time.Second).Add(time.Second)})
	return earlier[max(0, len(earlier)-maxEarlier):]
}

// planToStore returns the plan as every snapshot holds it, or nil.
func (f Folders) planToStore() []byte {
	plan, err := f.Plan()
	if awaited, _ := planAwaitedFile.load(f); awaited || err != nil || plan.Every == 0 {
		return nil
	}
	return wire.Encode(plan)
}

// RecoverPlan brings back the schedule from the snapshots, if a recovery has not
// been able to yet. Otherwise it does nothing.
func (d *Device) RecoverPlan(ctx context.Context) {
	if awaited, _ := planAwaitedFile.load(d.Folders); !awaited {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, 15*time.Second)
	defer cancel()
	v, err := d.List(ctx)
	if err != nil {
		return
	}
	if list, _, err := snapshot.List(ctx, v); err == nil {
		d.adoptPlan(list, !v.Listing.Incomplete)
	}
}

// adoptPlan takes an awaited plan from the newest snapshot that has one. complete
// says that no other snapshot can turn up. After a failure the plan stays awaited.
func (f Folders) adoptPlan(list []*snapshot.Snapshot, complete bool) {
	if awaited, _ := planAwaitedFile.load(f); !awaited {
		return
	}
	done := complete
	for _, s := range slices.Backward(list) {
		if stored, err := wire.Decode[schedule.Plan](s.Plan); err == nil && stored.Every > 0 {
			own, _ := f.Plan()
			done = planFile.save(f, recoveredPlan(own, stored, time.Now())) == nil
			break
		}
	}
	if done {
		_ = os.Remove(filepath.Join(f.State, string(planAwaitedFile)))
	}
}

// recoveredPlan never starts backups: the folders are not restored yet, and their
// empty state would become the latest snapshot. Nor does it let a plan that the
// computer has already forget what the stored one kept.
func recoveredPlan(own, stored schedule.Plan, now time.Time) schedule.Plan {
	plan := own
	if own.Every == 0 {
		plan = stored
		plan.Paths = nil
	}
	plan.Keep = keepBoth(plan.Keep, stored.Keep)
	plan.Earlier = withEarlier(stored.Earlier, stored.Paths, now)
	if len(plan.Paths) == 0 {
		plan.Paused = slices.Concat(stored.Paths, stored.Paused) // one of them is empty
	}
	return plan
}

func keepBoth(a, b snapshot.Policy) snapshot.Policy {
	if everything := (snapshot.Policy{}); a == everything || b == everything {
		return everything
	}
	return snapshot.Policy{
		Last: max(a.Last, b.Last), Hourly: max(a.Hourly, b.Hourly), Daily: max(a.Daily, b.Daily),
		Weekly: max(a.Weekly, b.Weekly), Monthly: max(a.Monthly, b.Monthly), Yearly: max(a.Yearly, b.Yearly),
	}
}

// History returns the outcome of the scheduled backups. A damaged record is an empty one,
// which only brings the next backup forward.
func (f Folders) History() schedule.History {
	h, _ := historyFile.load(f)
	return h
}

func (f Folders) updateHistory(change func(*schedule.History)) {
	lock := f.lock("history")
	if lock.Lock() == nil {
		defer lock.Close()
	}
	h := f.History()
	change(&h)
	_ = historyFile.save(f, h) // a full disk must not fail the backup that it records
}
