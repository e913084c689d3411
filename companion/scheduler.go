package companion

import (
	"context"
	"errors"
	"time"

	"github.com/porch-backup/porch/companion/prune"
	"github.com/porch-backup/porch/companion/schedule"
	"github.com/porch-backup/porch/lan"
)

const (
	ticksUntilStuck = int(time.Hour / pollInterval) // without progress
	autoRepack      = 2 << 30                       // the most that a weekly prune sends up the uplink
)

// scheduler starts the backups and prunes that the plan makes due.
type scheduler struct {
	*Service
	device             *Device
	backingUp, pruning task
	job                *BackupJob
	plan               time.Time // the Since of the job's plan
	started            time.Time
	done               int64 // by the job, at the last tick
	idleTicks          int
}

func (s *scheduler) tick(ctx context.Context, plan schedule.Plan, now time.Time) {
	if !s.Folders.PausedUntil().IsZero() {
		s.backingUp.stop()
		s.pruning.stop()
		s.started = time.Time{} // the backup goes on as soon as the pause ends
		return
	}
	if !plan.Since.Equal(s.plan) {
		s.backingUp.stop()
	}
	if s.backingUp.running.Load() {
		s.watch(plan, now)
		return
	}
	// The history cannot be saved on a full disk, which must not mean a storm of backups.
	h := s.device.History()
	rested := !plan.Since.Equal(s.plan) || now.Sub(s.started) >= min(plan.Every, time.Minute)
	if !rested {
		return
	}
	backupsWork := len(plan.Paths) > 0 && h.Error == "" && !h.Succeeded.IsZero()
	if plan.Due(h, now) {
		s.job = &BackupJob{Selection: plan.Selection, Scheduled: true, Problem: s.problem, Warn: s.warn, mayRepeat: true}
		s.plan = plan.Since
		s.started = now
		s.idleTicks = 0
		s.backingUp.start(ctx, func(ctx context.Context) { s.runBackup(ctx, plan, h) })
	} else if backupsWork && h.PruneDue(now) && !s.pruning.running.Load() {
		s.started = now
		s.device.updateHistory(func(h *schedule.History) { h.Pruned = now })
		s.pruning.start(ctx, s.prune)
	}
}

func (s *scheduler) problem(path string, err error) {
	s.Log.Warn().Str("path", path).Err(err).Msg("not backed up as it is")
}

func (s *scheduler) warn(text string) { s.Log.Info().Msg(text) }

// notifyOfReport tells the person what is new in the report of the backup just made.
func (s *scheduler) notifyOfReport(before report, leftOutBefore int) {
	now := time.Now()
	after, _ := reportFile.load(s.Folders)
	text := after.notification(before, s.device.History().LeftOut, leftOutBefore, now)
	if text == "" {
		return
	}
	s.Folders.updateReport(func(r report) report {
		r.Notified = now
		return r
	})
	s.alert(text)
}

// watch publishes the running backup's progress, and alerts if it has stalled. It
// counts ticks rather than time, so that sleep is not taken for a stall.
func (s *scheduler) watch(plan schedule.Plan, now time.Time) {
	s.Folders.publishUnderway(&s.job.Progress)
	if done := s.job.Progress.BytesDone.Load(); done != s.done {
		s.done = done
		s.idleTicks = 0
	}
	s.idleTicks++
	if s.idleTicks%ticksUntilStuck == 0 {
		reason := "nothing has moved for an hour"
		if heard := s.waitReason.Load(); heard != nil {
			reason = *heard
		}
		s.alertIfDue(plan, reason, now)
	}
}

func (s *scheduler) alertIfDue(plan schedule.Plan, stuck string, now time.Time) {
	if text := plan.Alert(s.device.History(), stuck, now); text != "" {
		s.device.updateHistory(func(h *schedule.History) { h.Alerted = now })
		s.alert(text)
	}
}

func (s *scheduler) runBackup(ctx context.Context, plan schedule.Plan, before schedule.History) {
	// A connection of its own gives up within seconds away from home, where one
	// that has had answers would wait for the router to reboot.
	d := connect(s.Folders, s.device.signer, s.device.pairing, s.onWait)
	defer d.Close()
	reportBefore, _ := reportFile.load(s.Folders)
	made, err := d.Backup(ctx, s.job)
	s.Folders.publishUnderway(nil)
	if ctx.Err() != nil {
		return
	}
	err = s.explainUnreachable(ctx, d, err)
	away := errors.Is(err, lan.ErrUnreachable)
	d.updateHistory(func(h *schedule.History) {
		h.Plan = plan.Since
		if err == nil {
			return
		}
		h.Tried = time.Now()
		h.Error = schedule.Path(err.Error())
		h.Away = away
		if !away {
			h.Failures++
		}
	})
	switch {
	case away && !before.Away:
		s.Log.Info().Msg("the gateway is out of reach; backups wait for it")
	case err != nil && !away:
		s.Log.Error().Err(err).Msg("the backup failed")
	case err == nil:
		s.Log.Info().Str("snapshot", made.ID()).Int64("files", made.Files).Int64("bytes_sent", s.job.Progress.BytesSent.Load()).Msg("backed up")
		s.notifyOfReport(reportBefore, before.LeftOut)
		if err := d.retain(ctx, made); err != nil && ctx.Err() == nil {
			s.Log.Error().Err(err).Msg("old snapshots could not be forgotten")
		}
	}
	s.alertIfDue(plan, "", time.Now())
}

func (s *scheduler) prune(ctx context.Context) {
	r, err := s.device.Prune(ctx, prune.Options{MaxUnused: prune.DefaultMaxUnused, MaxRepack: autoRepack})
	if err == nil {
		s.Log.Info().Int64("deleted_bytes", r.DeletedBytes).Int64("repacked_bytes", r.RepackedBytes).Msg("pruned")
		return
	}
	s.device.updateHistory(func(h *schedule.History) { h.PruneTomorrow(time.Now()) })
	if ctx.Err() == nil {
		s.Log.Warn().Err(err).Msg("the prune is put off until tomorrow")
	}
}
