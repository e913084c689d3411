package companion

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/porch-backup/porch/companion/backup"
	"github.com/porch-backup/porch/companion/exclude"
	"github.com/porch-backup/porch/companion/hold"
	"github.com/porch-backup/porch/companion/schedule"
	"github.com/porch-backup/porch/companion/snapshot"
	"github.com/porch-backup/porch/companion/vault"
)

// BackupJob is one backup.
type BackupJob struct {
	schedule.Selection
	AllowEmpty, Reread bool
	Problem            func(path string, err error)
	Progress           backup.Progress
}

func (d *Device) backupOptions(job *BackupJob) (backup.Options, error) {
	rules, err := exclude.Load(schedule.Convert[string](job.ExcludeFiles), schedule.Convert[string](job.Excludes))
	o := backup.Options{
		Paths: schedule.Convert[string](job.Paths), Exclude: rules, Skip: []string{d.State, d.Cache},
		KeepCaches: job.KeepCaches, OneFileSystem: job.OneFileSystem, AllowEmpty: job.AllowEmpty, Reread: job.Reread,
		CacheDir: d.cacheDir("backup"), Hot: d.hotPaths(time.Now()), Problem: job.Problem, Progress: &job.Progress,
	}
	// Backing up other homes' blocks would have them hold their own data for us.
	if offer, _ := offerFile.load(d.Folders); offer.Dir != "" {
		o.Skip = append(o.Skip, filepath.Join(string(offer.Dir), hold.Folder))
	}
	return o, err
}

// Backup makes a snapshot. If its sources are those of the plan, it counts as
// the plan's latest backup.
func (d *Device) Backup(ctx context.Context, job *BackupJob) (s *snapshot.Snapshot, err error) {
	o, err := d.backupOptions(job)
	if err != nil {
		return nil, err
	}
	sources, err := backup.Sources(o.Paths)
	if err != nil {
		return nil, err
	}
	release, err := d.acquire(ctx, "backup-"+backup.SeriesName(sources), false, "another backup of the same folders is running")
	if err != nil {
		return nil, err
	}
	defer release()
	var leftOut int
	o.Problem = func(path string, err error) {
		if !backup.IsPassing(err) {
			leftOut++
		}
		job.Problem(path, err)
	}
	err = d.withVault(ctx, frugal, func(v *vault.Vault) (err error) {
		if err = d.checkKey(ctx, v.Listing); err != nil {
			return err
		}
		if err = d.ensureKey(ctx, v.Listing.Archives); err == nil {
			s, err = backup.Run(ctx, v, o)
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	d.noteSources(sources)
	plan, _ := d.Plan()
	planned, _ := backup.Sources(schedule.Convert[string](plan.Paths))
	if backup.SeriesName(planned) == backup.SeriesName(sources) {
		d.updateHistory(func(h *schedule.History) {
			h.Succeeded = time.Now()
			h.Tried = h.Succeeded
			h.Failures = 0
			h.Error = ""
			h.Away = false
			h.LeftOut = leftOut
		})
	}
	return s, nil
}

// DryRun reports the files that Backup would read.
func (d *Device) DryRun(ctx context.Context, job *BackupJob, found func(backup.Change)) error {
	o, err := d.backupOptions(job)
	if err != nil {
		return err
	}
	v, err := d.Vault(ctx)
	if err != nil {
		return err
	}
	return backup.DryRun(ctx, v, o, found)
}

const (
	planFile    stateFile[schedule.Plan]    = "plan"
	historyFile stateFile[schedule.History] = "history"
)

// Plan returns the schedule.
func (f Folders) Plan() (schedule.Plan, error) { return planFile.load(f) }

// SetPlan checks and stores a plan, which a running `porch run` takes up at
// once. It returns the plan with its paths made absolute.
func (f Folders) SetPlan(p schedule.Plan) (schedule.Plan, error) {
	for _, paths := range [][]schedule.Path{p.Paths, p.ExcludeFiles} {
		for i, path := range paths {
			absolute, err := filepath.Abs(string(path))
			if err == nil {
				_, err = os.Stat(string(path))
			}
			if err != nil {
				return p, fmt.Errorf("the schedule is unchanged: %w", err)
			}
			paths[i] = schedule.Path(absolute)
		}
	}
	if _, err := exclude.Load(schedule.Convert[string](p.ExcludeFiles), schedule.Convert[string](p.Excludes)); err != nil {
		return p, err
	}
	// The file keeps whole seconds, and each plan must differ from the last.
	old, _ := f.Plan()
	p.Since = time.Now().Truncate(time.Second)
	if p.Since.Sub(old.Since) <= 0 && old.Since.Sub(p.Since) < time.Minute {
		p.Since = old.Since.Add(time.Second)
	}
	return p, planFile.save(f, p)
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
