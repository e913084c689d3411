package ui

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"sync"

	"github.com/porch-backup/porch/companion"
	"github.com/porch-backup/porch/companion/progress"
	"github.com/porch-backup/porch/internal/page"
	"github.com/porch-backup/porch/internal/wire"
)

// maxJobLines bounds a job's notes, and its problems.
const maxJobLines = 100

// jobs holds the latest job of each kind, until the page dismisses it.
type jobs struct {
	mu      sync.Mutex
	latest  map[string]*job
	closed  bool
	running sync.WaitGroup
}

// job is work in the background. Its methods are safe for concurrent use.
type job struct {
	cancel context.CancelFunc

	mu       sync.Mutex
	state    jobState
	progress func() progress.State
}

// jobState is a job as the page sees it.
type jobState struct {
	Running      bool            `json:"running"`
	Stopped      bool            `json:"stopped,omitempty"` // by the person
	Done         int64           `json:"done"`
	Total        int64           `json:"total"`
	Detail       string          `json:"detail,omitempty"`
	Waiting      string          `json:"waiting,omitempty"`
	Notes        []string        `json:"notes,omitempty"`
	Problems     []string        `json:"problems,omitempty"`
	ProblemCount int             `json:"problem_count,omitempty"`
	Error        string          `json:"error,omitempty"`
	Result       json.RawMessage `json:"result,omitempty"`
}

func (j *job) update(change func(*jobState)) {
	j.mu.Lock()
	defer j.mu.Unlock()
	change(&j.state)
}

// track says where to read the progress. state is called from other goroutines.
func (j *job) track(state func() progress.State) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.progress = state
}

// waiting gives the reason why nothing moves, or "".
func (j *job) waiting(reason string) { j.update(func(s *jobState) { s.Waiting = reason }) }

func (j *job) note(text string) {
	j.update(func(s *jobState) {
		if len(s.Notes) < maxJobLines && !slices.Contains(s.Notes, text) {
			s.Notes = append(s.Notes, text)
		}
	})
}

func (j *job) problem(path string, err error) {
	j.update(func(s *jobState) {
		s.ProblemCount++
		if len(s.Problems) < maxJobLines {
			s.Problems = append(s.Problems, fmt.Sprintf("%s: %v", path, err))
		}
	})
}

// setResult shows the page a result, which may be an interim one.
func setResult[Result any](j *job, result Result) {
	encoded, _ := json.Marshal(result) // the results are plain records
	j.update(func(s *jobState) { s.Result = encoded })
}

func (j *job) snapshot() jobState {
	j.mu.Lock()
	state := j.state
	read := j.progress
	j.mu.Unlock()
	if read != nil {
		p := read()
		state.Done = p.Done
		state.Total = p.Total
		state.Detail = p.Detail
	}
	return state
}

// startJob runs work in the background, unless a job of that kind is running.
// The page sees its result even beside an error.
func startJob[Result any](s *Server, kind string, work func(context.Context, *job) (Result, error)) error {
	s.jobs.mu.Lock()
	defer s.jobs.mu.Unlock()
	if s.jobs.closed {
		return wire.Unavailable.Errorf("Porch is closing")
	}
	if last := s.jobs.latest[kind]; last != nil && last.snapshot().Running {
		return wire.Conflict.Errorf("the last one is still running; wait for it, or stop it")
	}
	ctx, cancel := context.WithCancel(s.ctx)
	j := &job{cancel: cancel, state: jobState{Running: true}}
	if s.jobs.latest == nil {
		s.jobs.latest = map[string]*job{}
	}
	s.jobs.latest[kind] = j
	s.jobs.running.Go(func() {
		defer cancel()
		result, err := work(ctx, j)
		setResult(j, result)
		j.update(func(state *jobState) {
			state.Running = false
			state.Waiting = ""
			state.Stopped = err != nil && ctx.Err() != nil
			if err != nil && !state.Stopped {
				state.Error = err.Error()
			}
		})
	})
	return nil
}

// startDeviceJob is startJob for work on the paired device.
func startDeviceJob[Result any](s *Server, kind string, work func(context.Context, *companion.Device, *job) (Result, error)) error {
	return startJob(s, kind, func(ctx context.Context, j *job) (result Result, err error) {
		d, err := s.openDevice(j.waiting)
		if err != nil {
			return result, err
		}
		defer d.Close()
		return work(ctx, d, j)
	})
}

func (all *jobs) states() map[string]jobState {
	all.mu.Lock()
	defer all.mu.Unlock()
	states := map[string]jobState{}
	for kind, j := range all.latest {
		states[kind] = j.snapshot()
	}
	return states
}

// stop asks a running job to end, and forgets one that has.
func (all *jobs) stop(kind string) {
	all.mu.Lock()
	defer all.mu.Unlock()
	if j := all.latest[kind]; j != nil && j.snapshot().Running {
		j.cancel()
	} else {
		delete(all.latest, kind)
	}
}

// spawn runs work that is no job, and reports false if the Server is closing.
func (all *jobs) spawn(work func()) bool {
	all.mu.Lock()
	defer all.mu.Unlock()
	if !all.closed {
		all.running.Go(work)
	}
	return !all.closed
}

func (all *jobs) wait() {
	all.mu.Lock()
	all.closed = true
	all.mu.Unlock()
	all.running.Wait()
}

func (s *Server) jobRoutes(mux *http.ServeMux) {
	mux.Handle("POST /api/jobs/{kind}/stop", page.JSON(func(r *http.Request, _ none) (none, error) {
		s.jobs.stop(r.PathValue("kind"))
		return none{}, nil
	}))
}
