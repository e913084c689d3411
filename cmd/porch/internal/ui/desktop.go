package ui

import (
	"context"
	"time"

	"github.com/porch-backup/porch/cmd/porch/internal/ops"
	"github.com/porch-backup/porch/cmd/porch/internal/tray"
	"github.com/porch-backup/porch/companion/schedule"
	"github.com/porch-backup/porch/internal/wake"
)

const (
	trayInterval     = 5 * time.Minute // between questions to the gateway, while nothing happens here
	reminderInterval = time.Hour
)

// TraySource returns what a tray icon shows and does.
func (s *Server) TraySource() tray.Source { return &traySource{server: s} }

type traySource struct {
	server *Server
	seen   localSigns
	asked  time.Time
	level  ops.Level
}

// localSigns changes whenever something on this computer may have changed the verdict.
type localSigns struct {
	plan      time.Time
	history   schedule.History
	running   bool
	backingUp bool
	paused    bool
}

func (s *Server) localSigns() localSigns {
	plan, _ := s.folders.Plan()
	return localSigns{
		plan:      plan.Since,
		history:   s.folders.History(),
		running:   s.folders.IsRunning(),
		backingUp: s.folders.Underway() != nil || s.jobs.states()[backupJob].Running,
		paused:    !s.folders.PausedUntil().IsZero(),
	}
}

func (t *traySource) NextState(ctx context.Context) tray.State {
	for t.server.localSigns() == t.seen && time.Now().Round(0).Sub(t.asked).Abs() < t.interval() {
		if !wake.Wait(ctx, 2*time.Second) {
			break
		}
	}
	t.seen = t.server.localSigns()
	t.asked = time.Now().Round(0) // the wall clock runs on while a computer sleeps
	plan, _ := t.server.folders.Plan()
	verdict := t.server.verdict(ctx)
	t.level = verdict.Level
	return tray.State{Verdict: verdict, Scheduled: len(plan.Paths) > 0, Paused: t.seen.paused}
}

// interval is short while the backup is on its way, and will soon be safe.
func (t *traySource) interval() time.Duration {
	if t.level == ops.Busy {
		return time.Minute
	}
	return trayInterval
}

// Do leaves a failure for the page and the next state to show.
func (t *traySource) Do(action tray.Action) {
	switch action {
	case tray.BackUp:
		_ = t.server.backUpNow()
	case tray.Pause:
		_ = t.server.pause(time.Hour)
	case tray.Resume:
		_ = t.server.pause(0)
	}
}

// RemindOfTicket calls notify once, when a home whose sheet has no ticket has
// joined a circle. It returns after that, or when Serve does.
func (s *Server) RemindOfTicket(notify func(text string)) {
	for ops.ReadSheetState(s.folders) == ops.SheetLacking && wake.Wait(s.ctx, reminderInterval) {
		d, err := s.openDevice(nil)
		if err != nil {
			continue
		}
		ticket := ops.Ticket(s.ctx, d)
		d.Close()
		if ticket != "" && ops.ReadSheetState(s.folders) == ops.SheetLacking {
			_ = ops.SheetReminded.Save(s.folders) // at worst it reminds again
			notify("Your recovery sheet has no ticket, which a new router needs after a fire. Open Porch to print one.")
		}
	}
}
