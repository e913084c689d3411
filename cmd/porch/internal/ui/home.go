package ui

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"runtime"
	"slices"
	"time"

	"github.com/porch-backup/porch/cmd/porch/internal/ops"
	"github.com/porch-backup/porch/companion"
	"github.com/porch-backup/porch/companion/check"
	"github.com/porch-backup/porch/companion/progress"
	"github.com/porch-backup/porch/internal/page"
	"github.com/porch-backup/porch/internal/version"
	"github.com/porch-backup/porch/internal/wire"
)

// The jobs of the Home section.
const (
	backupJob  = "backup"
	checkJob   = "check"
	serviceJob = "service"
)

func (s *Server) homeRoutes(mux *http.ServeMux) {
	mux.Handle("GET /api/state", page.JSON(func(*http.Request, none) (state, error) { return s.state(), nil }))
	mux.Handle("POST /api/backup", page.JSON(func(*http.Request, none) (none, error) { return none{}, s.backUpNow() }))
	mux.Handle("POST /api/pause", page.JSON(func(_ *http.Request, request pauseRequest) (none, error) {
		return none{}, s.pause(time.Duration(request.Seconds) * time.Second)
	}))
	mux.Handle("POST /api/check", page.JSON(func(*http.Request, none) (none, error) {
		return none{}, startDeviceJob(s, checkJob, checkOffsite)
	}))
	mux.Handle("POST /api/service", page.JSON(func(*http.Request, none) (none, error) {
		s.startService()
		return none{}, nil
	}))
	mux.Handle("POST /api/ticket", onDevice(s, ticketSheet))
	mux.Handle("POST /api/ticket/kept", page.JSON(func(*http.Request, none) (none, error) {
		return none{}, ops.SheetHasTicket.Save(s.folders)
	}))
}

// state is what the page polls.
type state struct {
	Version string              `json:"version"`
	Proof   string              `json:"proof"`
	Paired  bool                `json:"paired"`
	Jobs    map[string]jobState `json:"jobs"`
	Verdict ops.Verdict         `json:"verdict"`
	Status  *ops.Status         `json:"status"` // nil unless it is paired, and can read its settings
	Known   bool                `json:"known"`  // whether the gateway's part of Status is
	Folders []folder            `json:"folders"`
	// StandingIn is set if backups end with this process.
	StandingIn   bool `json:"standing_in"`
	RemindTicket bool `json:"remind_ticket"`
}

func (s *Server) state() state {
	// The jobs come first, so that the rest is no older than the end of any of them.
	now := state{Version: version.String(), Proof: s.pageProof, Jobs: s.jobs.states(), Folders: []folder{}, StandingIn: s.standIn.atWork()}
	if now.Paired = isPaired(s.folders); !now.Paired {
		now.Verdict = ops.Verdict{Level: ops.Setup, Headline: "Porch is not set up yet."}
		return now
	}
	d, err := s.openDevice(nil)
	if err == nil {
		defer d.Gateway.Close()
		now.Status, now.Known, err = s.status(d)
	}
	if err != nil {
		now.Verdict = ops.Verdict{Level: ops.Failure, Headline: "Porch cannot read its settings.", Detail: err.Error()}
		return now
	}
	status := now.Status
	if j := now.Jobs[backupJob]; j.Running && status.Backup == nil {
		status.Backup = &companion.Underway{BytesDone: j.Done, BytesTotal: j.Total}
	}
	if status.Schedule != nil {
		for _, path := range status.Schedule.Paths {
			now.Folders = append(now.Folders, folderAt(string(path)))
		}
	}
	switch {
	case !now.Known:
		now.Verdict = ops.Verdict{Level: ops.Busy, Headline: "Asking the gateway…"}
	case now.Jobs[serviceJob].Running && !status.Running:
		now.Verdict = ops.Verdict{Level: ops.Busy, Headline: "Starting automatic backups…"}
	default:
		now.Verdict = status.Verdict(time.Now())
	}
	now.RemindTicket = status.Status != nil && status.Circle != "" && ops.ReadSheetState(s.folders) != ops.SheetHasTicket
	return now
}

// verdict waits for the gateway's word, and returns the one sentence.
func (s *Server) verdict(ctx context.Context) (verdict ops.Verdict) {
	ops.PollUntil(ctx, 2*answerTimeout, func() bool {
		now := s.state()
		verdict = now.Verdict
		return now.Known || now.Status == nil
	})
	return verdict
}

type backupOutcome struct {
	Files     int64 `json:"files"`
	BytesSent int64 `json:"bytes_sent"`
}

// backUpNow starts a backup of the scheduled folders, as `porch backup` makes it.
func (s *Server) backUpNow() error {
	plan, err := s.folders.Plan()
	if err != nil {
		return err
	}
	if len(plan.Paths) == 0 {
		return wire.Conflict.Errorf("choose the folders to back up first")
	}
	return startDeviceJob(s, backupJob, func(ctx context.Context, d *companion.Device, j *job) (backupOutcome, error) {
		defer s.watcher.outdate()
		backup := &companion.BackupJob{Selection: plan.Selection, Scheduled: true, Problem: j.problem, Warn: j.note}
		p := &backup.Progress
		j.track(func() progress.State {
			return progress.State{Done: p.BytesDone.Load(), Total: p.BytesTotal.Load(), Detail: ops.Count(p.FilesDone.Load(), "file")}
		})
		made, err := d.Backup(ctx, backup)
		if err != nil {
			return backupOutcome{}, err
		}
		return backupOutcome{Files: made.Files, BytesSent: p.BytesSent.Load()}, nil
	})
}

type pauseRequest struct {
	Seconds int32 `json:"seconds"` // zero ends a pause
}

func (s *Server) pause(length time.Duration) error {
	if err := s.folders.Pause(length); err != nil {
		return wire.Invalid.Errorf("%v", err)
	}
	if length > 0 {
		s.jobs.stop(backupJob)
	}
	return nil
}

func checkOffsite(ctx context.Context, d *companion.Device, j *job) (companion.OffsiteResult, error) {
	p := new(check.Progress)
	j.track(func() progress.State { return progress.State{Done: p.BytesDone.Load(), Total: p.BytesTotal.Load()} })
	sample, err := d.CheckOffsite(ctx, p)
	for _, text := range slices.Concat(sample.Notes, sample.Problems) {
		j.note(text)
	}
	if err != nil {
		return sample, fmt.Errorf("no restore from the other homes could be proved: %w", err)
	}
	if len(sample.Problems) > 0 {
		return sample, fmt.Errorf("the test found %s", ops.Count(len(sample.Problems), "problem"))
	}
	return sample, nil
}

// startService has backups go on without this process. The service cannot install
// itself, since that begins by stopping it.
func (s *Server) startService() {
	serviceRuns := s.folders.IsRunning() && !s.standIn.atWork()
	if s.host == Service || serviceRuns {
		return
	}
	// It is only refused if it is under way.
	_ = startJob(s, serviceJob, func(ctx context.Context, j *job) (none, error) {
		s.standIn.stepAside()
		defer s.standIn.stepIn()
		service, running, err := ops.InstallService(ctx, s.folders)
		if err == nil && !running {
			err = errors.New("the service is installed, but has not started; " + ops.WhereItLogs(service))
		}
		if err == nil && service.Hint != "" && runtime.GOOS != "linux" {
			j.note(service.Hint)
		}
		return none{}, err
	})
}

func ticketSheet(ctx context.Context, d *companion.Device, _ none) (sheet, error) {
	status, err := d.Gateway.Status(ctx)
	if err == nil && status.Circle == "" {
		err = wire.Conflict.Errorf("the gateway is in no circle yet; start or join one on the router's Porch page")
	}
	return newSheet(d.Fingerprint(), d.Name(), status.Circle), err
}
