package ui

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/porch-backup/porch/cmd/porch/internal/ops"
	"github.com/porch-backup/porch/cmd/porch/internal/recovery"
	"github.com/porch-backup/porch/companion"
	"github.com/porch-backup/porch/companion/progress"
	"github.com/porch-backup/porch/internal/page"
	"github.com/porch-backup/porch/internal/wire"
)

// The jobs of a recovery, after its pairJob.
const (
	surveyJob      = "survey"
	fullRestoreJob = "full-restore"
)

func (s *Server) recoverRoutes(mux *http.ServeMux) {
	mux.Handle("POST /api/recover", page.JSON(s.recover))
	mux.Handle("POST /api/recover/survey", page.JSON(func(*http.Request, none) (none, error) {
		return none{}, startDeviceJob(s, surveyJob, survey)
	}))
	mux.Handle("POST /api/recover/restore", page.JSON(s.restoreAll))
}

type recoverRequest struct {
	pairingForm
	Words  string `json:"words"`
	Ticket string `json:"ticket"`
}

func (s *Server) recover(_ *http.Request, request recoverRequest) (none, error) {
	in, err := request.introduction()
	if err != nil {
		return none{}, err
	}
	secret, ticketOnSheet, err := recovery.ReadSheet(request.Words)
	if err != nil {
		return none{}, wire.Invalid.Errorf("%v", err)
	}
	ticket := cmp.Or(strings.TrimSpace(request.Ticket), ticketOnSheet)
	return none{}, startJob(s, pairJob, func(ctx context.Context, j *job) (pairing, error) {
		result := pairing{Recovery: true}
		setResult(j, result)
		in.OnWait = j.waiting
		in.OnNote = j.note
		d, phones, err := recovery.TakeOver(ctx, s.folders, in, secret, ticket)
		if which, ok := errors.AsType[recovery.WhichComputer](err); ok {
			result.Computers = which.Names
		}
		if err != nil {
			return result, err
		}
		d.Close()
		if len(phones) > 0 {
			j.note("this computer also has the keys of these phones: " + strings.Join(phones, ", "))
		}
		s.jobs.stop(surveyJob) // those of another vault
		s.jobs.stop(fullRestoreJob)
		return result, nil
	})
}

type lostFolder struct {
	folder
	Time      time.Time `json:"time"`
	Scheduled bool      `json:"scheduled"`
	FitsHere  bool      `json:"fits_here"`
}

type surveyResult struct {
	Folders    []lostFolder `json:"folders"`
	Target     folder       `json:"target"`
	Incomplete bool         `json:"incomplete"`
}

func survey(ctx context.Context, d *companion.Device, j *job) (surveyResult, error) {
	found, err := recovery.AwaitSurvey(ctx, d, j.waiting)
	for _, text := range found.Notes {
		j.note(text)
	}
	result := surveyResult{Folders: []lostFolder{}, Target: folderAt(recovery.DefaultTarget()), Incomplete: found.Incomplete}
	for _, f := range found.Folders {
		shown := folder{Name: ops.Printable(f.Name), Path: shownPath(f.Path), Ref: ref(f.Path)}
		result.Folders = append(result.Folders, lostFolder{shown, f.Snapshot.Time, f.Scheduled, f.FitsHere})
	}
	return result, err
}

type fullRestoreRequest struct {
	Folders []ref `json:"folders"`
	Target  ref   `json:"target"` // empty for where they were
}

func (s *Server) restoreAll(_ *http.Request, request fullRestoreRequest) (_ none, err error) {
	if len(request.Folders) == 0 {
		return none{}, wire.Invalid.Errorf("choose at least one folder")
	}
	var target string
	if request.Target != "" {
		if target, err = localPath(request.Target); err != nil {
			return none{}, err
		}
	}
	return none{}, startDeviceJob(s, fullRestoreJob, func(ctx context.Context, d *companion.Device, j *job) (result recovery.FullRestoreResult, err error) {
		found, err := recovery.SurveyBackup(ctx, d)
		if err != nil {
			return result, err
		}
		chosen := slices.DeleteFunc(found.Folders, func(f recovery.LostFolder) bool { return !slices.Contains(request.Folders, ref(f.Path)) })
		if len(chosen) != len(request.Folders) {
			return result, errors.New("the backup has changed since its folders were listed; look again")
		}
		r := &recovery.FullRestore{Folders: chosen, Target: target, Problem: j.problem, Note: j.note}
		j.track(func() progress.State {
			done, total := r.Progress()
			return progress.State{Done: done, Total: total}
		})
		if result, err = r.Run(ctx, d); err == nil && result.Scheduled {
			s.startService()
		}
		for i, path := range result.Placed {
			result.Placed[i] = shownPath(path)
		}
		return result, err
	})
}
