package companion

import (
	"context"
	"path/filepath"
	"runtime"
	"time"

	"github.com/porch-backup/porch/companion/backup"
	"github.com/porch-backup/porch/companion/exclude"
	"github.com/porch-backup/porch/companion/hold"
	"github.com/porch-backup/porch/companion/schedule"
	"github.com/porch-backup/porch/companion/snapshot"
	"github.com/porch-backup/porch/companion/vault"
	"github.com/porch-backup/porch/internal/archive"
)

// BackupJob is one backup.
type BackupJob struct {
	schedule.Selection
	AllowEmpty, Reread bool
	Scheduled          bool // a missing folder does not stop the backup of the others
	Problem            func(path string, err error)
	Warn               func(text string) // may be nil
	Progress           backup.Progress

	mayRepeat bool // the last snapshot will do if nothing has changed; only the service sets it
}

func (job *BackupJob) warn(w backup.Warning) {
	if job.Warn != nil {
		job.Warn(w.Text)
	}
}

func loadExcludes(s schedule.Selection) (*exclude.Rules, error) {
	rules, err := exclude.Load(schedule.Convert[string](s.ExcludeFiles), schedule.Convert[string](s.Excludes))
	if err == nil && s.DefaultExcludes {
		err = rules.AddDefaults(runtime.GOOS)
	}
	return rules, err
}

func (d *Device) backupOptions(job *BackupJob) (backup.Options, error) {
	rules, err := loadExcludes(job.Selection)
	o := backup.Options{
		Paths: schedule.Convert[string](job.Paths), Exclude: rules, Skip: append(schedule.Convert[string](job.Private), d.State, d.Cache),
		KeepCaches: job.KeepCaches, OneFileSystem: job.OneFileSystem, AllowEmpty: job.AllowEmpty, Reread: job.Reread,
		RepeatMissing: job.Scheduled, DownloadCloud: job.DownloadCloud, Warn: job.warn,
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
	var said remarks
	o.Problem = func(path string, err error) {
		said.addProblem(path, err)
		job.Problem(path, err)
	}
	o.Warn = func(w backup.Warning) {
		said.warnings = append(said.warnings, w)
		job.warn(w)
	}
	before := d.History()
	o.RepeatedID = before.Unchanged
	o.RepeatedAt = before.Succeeded
	var unchanged archive.Name
	if job.mayRepeat {
		o.Unchanged = func(ctx context.Context, last *snapshot.Snapshot) bool {
			// A gateway that cannot record this would raise an alarm without the snapshot.
			if d.Gateway.ReportUnchanged(ctx, last.Archive.Name) != nil {
				return false
			}
			unchanged = last.Archive.Name
			return true
		}
	}
	err = d.withVault(ctx, frugal, func(v *vault.Vault) (err error) {
		if err = d.checkKey(ctx, v.Listing); err != nil {
			return err
		}
		if err = d.ensureKey(ctx, v.Listing.Archives); err != nil {
			return err
		}
		history, _, err := snapshot.List(ctx, v)
		if err != nil {
			return err
		}
		d.adoptPlan(history, !v.Listing.Incomplete)
		o.Plan = d.planToStore()
		var forked bool
		o.Maker, forked = d.markBackup(history)
		if forked {
			o.Warn(backup.Warning{Text: forkWarning, Once: true})
		}
		s, err = backup.Run(ctx, v, o)
		return err
	})
	if err != nil {
		return nil, err
	}
	d.noteSources(sources)
	plan, _ := d.Plan()
	if seriesOf(plan.Paths) == backup.SeriesName(sources) {
		d.updateReport(func(old report) report { return old.next(said, time.Now()) })
		d.updateHistory(func(h *schedule.History) {
			h.Succeeded = time.Now()
			h.Tried = h.Succeeded
			h.Failures = 0
			h.Error = ""
			h.Away = false
			h.LeftOut = said.leftOut
			h.Unchanged = ""
			if s.Archive.Name == unchanged {
				h.Unchanged = s.ID()
			}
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
	o.Maker.Computer = d.lineage().Computer
	return backup.DryRun(ctx, v, o, found)
}
