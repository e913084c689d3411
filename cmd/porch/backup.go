package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/porch-backup/porch/companion"
	"github.com/porch-backup/porch/companion/backup"
	"github.com/porch-backup/porch/companion/progress"
	"github.com/porch-backup/porch/companion/schedule"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/lan"
)

// selectionFlags are the flags that backup and schedule share.
type selectionFlags struct {
	excludes, excludeFiles         []string
	oneFileSystem, keepCaches      bool
	defaultExcludes, downloadCloud bool
}

func (s *selectionFlags) add(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.StringArrayVarP(&s.excludes, "exclude", "e", nil, "leave out what matches a `PATTERN`, as in .gitignore (repeatable)")
	flags.StringArrayVar(&s.excludeFiles, "exclude-file", nil, "read patterns from a `FILE` (repeatable)")
	flags.BoolVarP(&s.oneFileSystem, "one-file-system", "x", false, "do not enter other disks mounted within a folder")
	flags.BoolVar(&s.keepCaches, "keep-caches", false, "also back up folders marked with CACHEDIR.TAG")
	flags.BoolVar(&s.defaultExcludes, "default-excludes", false, "leave out the system's caches, temporary files and trash")
	flags.BoolVar(&s.downloadCloud, "download-cloud-files", false, "have OneDrive or iCloud fetch the files that are only in the cloud")
}

func (a *app) backupCommand() *cobra.Command {
	var (
		job       companion.BackupJob
		selection selectionFlags
		dryRun    bool
		wait      = stageFlag(archive.Buffered)
	)
	cmd := &cobra.Command{
		Use:   "backup [PATH...]",
		Short: "Make a snapshot of folders and files",
		Long: `Makes a snapshot and hands it to the gateway. When it returns, this computer may
sleep. If it is stopped, the same command goes on from there.

Without a PATH it backs up what 'porch schedule' has set. One of those folders that
is missing does not stop the others, and its last content is repeated.`,
		Example: `  porch backup ~/Documents ~/Pictures
  porch backup ~ --exclude node_modules/ --exclude '*.iso' --dry-run
  porch backup /srv --wait safe --json`,
		RunE: a.onDevice(func(ctx context.Context, d *companion.Device, paths []string) error {
			job.Paths = schedule.Convert[schedule.Path](expandHomeAll(paths))
			plan, err := d.Plan()
			job.Private = plan.Private
			if len(paths) == 0 {
				if err != nil {
					return err
				} else if len(plan.Paused) > 0 {
					return usagef("the recovered schedule is paused; start it with `porch schedule --resume` once your files are restored, or name the folders to back up")
				} else if len(plan.Paths) == 0 {
					return usagef("name the folders to back up, or set them once with `porch schedule`")
				}
				job.Selection = plan.Selection
				job.Scheduled = true
			}
			job.Excludes = append(job.Excludes, schedule.Convert[schedule.Path](selection.excludes)...)
			job.ExcludeFiles = append(job.ExcludeFiles, schedule.Convert[schedule.Path](expandHomeAll(selection.excludeFiles))...)
			job.OneFileSystem = job.OneFileSystem || selection.oneFileSystem
			job.KeepCaches = job.KeepCaches || selection.keepCaches
			job.DefaultExcludes = job.DefaultExcludes || selection.defaultExcludes
			job.DownloadCloud = job.DownloadCloud || selection.downloadCloud
			a.noteMovedFolders(d.Folders, job.Paths)
			if dryRun {
				return a.dryRun(ctx, d, &job)
			}
			return a.backup(ctx, d, &job, archive.Stage(wait))
		}),
	}
	selection.add(cmd)
	cmd.Flags().Var(&wait, "wait", "return only when the backup has reached a stage: offsite, safe or offloaded")
	cmd.Flags().BoolVarP(&dryRun, "dry-run", "n", false, "list the files that would be read, and store nothing")
	cmd.Flags().BoolVar(&job.AllowEmpty, "allow-empty", false, "accept a folder that has become empty or is no longer a mounted disk, and drop what was on it")
	cmd.Flags().BoolVar(&job.Reread, "reread", false, "read every file, even those that look unchanged")
	_ = cmd.RegisterFlagCompletionFunc("wait", cobra.FixedCompletions(stageNames, cobra.ShellCompDirectiveNoFileComp))
	return cmd
}

type backupResult struct {
	Snapshot   string        `json:"snapshot,omitempty"`
	Files      int64         `json:"files"`
	Bytes      int64         `json:"bytes"`
	BytesRead  int64         `json:"bytes_read"`
	BytesSent  int64         `json:"bytes_sent"`
	Unreadable int64         `json:"unreadable"`
	Stage      archive.Stage `json:"stage,omitempty"`
	Stale      int64         `json:"stale_files,omitempty"`
	CloudOnly  int64         `json:"cloud_only,omitempty"`
	Warnings   []string      `json:"warnings,omitempty"`
}

func (a *app) backup(ctx context.Context, d *companion.Device, job *companion.BackupJob, wait archive.Stage) error {
	var warnings []string
	job.Problem = a.problem
	job.Warn = a.collectNotes(&warnings)
	stop := a.trackBackup(d, &job.Progress)
	s, err := d.Backup(ctx, job)
	stop()
	if errors.Is(err, lan.ErrUnreachable) && job.Progress.BytesSent.Load() > 0 {
		return fmt.Errorf("%w; the %s handed over is kept, and the same command goes on from there", err, size(job.Progress.BytesSent.Load()))
	} else if err != nil {
		return err
	}
	r := backupResult{
		Snapshot: s.ID(), Files: s.Files, Bytes: s.Bytes, BytesRead: job.Progress.BytesRead.Load(), BytesSent: job.Progress.BytesSent.Load(),
		Unreadable: s.Problems, Stage: wait, Stale: s.StaleFiles, CloudOnly: s.CloudOnly, Warnings: warnings,
	}
	if !a.json {
		a.printf("Snapshot %s: %s, %s. Read %s, sent %s.", r.Snapshot, count(r.Files, "file"), size(r.Bytes), size(r.BytesRead), size(r.BytesSent))
	}
	if s.StaleFiles > 0 {
		a.note(fmt.Sprintf("the snapshot has %s from an earlier backup, marked as old", count(s.StaleFiles, "file")))
	}
	if s.Files == 0 {
		a.note("the snapshot has no files in it")
	}
	if wait > archive.Buffered {
		if _, err := a.wait(ctx, d, wait, s); err != nil {
			return fmt.Errorf("snapshot %s is on the gateway, but is not yet %s: %w", r.Snapshot, wait, err)
		}
	}
	if err := result(a, r, func() { a.printf("%s", describeOffsiteState(ctx, d)) }); err != nil || s.Problems == 0 {
		return err
	}
	return exit{fmt.Errorf("the snapshot was made, but %s could not be read as they were; they are named above", count(s.Problems, "item")), exitIncomplete}
}

// collectNotes returns a function that prints a note and keeps it for --json.
func (a *app) collectNotes(notes *[]string) func(string) {
	return func(text string) {
		*notes = append(*notes, text)
		a.note(text)
	}
}

// describeOffsiteState tells a person whether they may close the lid.
func describeOffsiteState(ctx context.Context, d *companion.Device) string {
	status, err := d.Gateway.Status(ctx)
	switch {
	case err != nil:
		return "The gateway has it all."
	case status.Bytes.Lowest() >= archive.Offsite:
		return "It is all in other homes too."
	case status.N == 0:
		return "The gateway has it all, but none of it is offsite: no other home stores for this one yet."
	}
	return fmt.Sprintf("You can close the lid: the gateway has it all, and has %s left to send to other homes.", size(status.Bytes.Buffered))
}

// trackBackup shows progress. When the backup first waits on the gateway, which
// may be for weeks, it says where things stand.
func (a *app) trackBackup(d *companion.Device, p *backup.Progress) (stop func()) {
	explained := false
	return a.display.Track(func() progress.State {
		s := progress.State{Done: p.BytesDone.Load(), Total: p.BytesTotal.Load(), Detail: count(p.FilesDone.Load(), "file")}
		if a.display.IsWaiting() {
			s.Detail += ", waiting"
			if !explained && p.BytesSent.Load() > 0 && s.Total > 0 {
				explained = true
				how := "run the same command again"
				if plan, _ := d.Plan(); len(plan.Paths) > 0 && d.IsRunning() {
					how += ", or leave it to the schedule"
				}
				a.display.Printf("%s is handed over, and %s of files remains. You can close the lid at any time:\n"+
					"nothing is lost, and the backup goes on when you open it (if it has stopped, %s).", size(p.BytesSent.Load()), size(max(0, s.Total-s.Done)), how)
			}
		}
		return s
	})
}

func (a *app) dryRun(ctx context.Context, d *companion.Device, job *companion.BackupJob) error {
	type change struct {
		jsonPath
		Size int64 `json:"size"`
		New  bool  `json:"new"`
	}
	r := struct {
		backupResult
		Changes []change `json:"changes"`
	}{Changes: []change{}}
	job.Problem = func(path string, err error) {
		r.Unreadable++
		a.problem(path, err)
	}
	job.Warn = a.collectNotes(&r.Warnings)
	var changed int
	err := d.DryRun(ctx, job, func(c backup.Change) {
		changed++
		switch {
		case a.json:
			r.Changes = append(r.Changes, change{pathOf(c.Path), c.Size, c.New})
		case c.New:
			a.printf("new      %s", printable(c.Path))
		default:
			a.printf("changed  %s", printable(c.Path))
		}
	})
	if err != nil {
		return err
	}
	r.Files = job.Progress.FilesDone.Load()
	r.Bytes = job.Progress.BytesDone.Load()
	r.BytesRead = job.Progress.BytesRead.Load()
	return result(a, r, func() {
		a.printf("A backup would read %d of %s, %s of %s. Nothing was stored.", changed, count(r.Files, "file"), size(r.BytesRead), size(r.Bytes))
	})
}
