package ui

import (
	"context"
	"sync"
	"time"

	"github.com/porch-backup/porch/cmd/porch/internal/ops"
	"github.com/porch-backup/porch/companion"
)

const (
	askEvery      = 2 * time.Second  // while the page is in sight
	answerLasts   = 45 * time.Second // after which it is no ground for any claim
	relistEvery   = time.Minute      // the snapshots, and the blocks held here
	answerTimeout = 20 * time.Second
)

// watcher keeps the slow parts of the status, so that a poll never waits for the
// gateway. It asks only when somebody wants to know.
type watcher struct {
	mu      sync.Mutex
	asking  bool
	vault   string    // whose answers these are
	changed time.Time // answers to questions from before then are outdated
	answer  slowStatus
}

type slowStatus struct {
	remote  ops.Remote
	holding *ops.Holding
	asked   time.Time
	listed  time.Time
}

// outdate makes the next status wait for a new answer.
func (w *watcher) outdate() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.changed = time.Now()
}

// status returns the device's status. known is false while it lacks the gateway's part.
func (s *Server) status(d *companion.Device) (status *ops.Status, known bool, err error) {
	if status, err = ops.LocalStatus(d); err != nil {
		return nil, false, err
	}
	w := &s.watcher
	w.mu.Lock()
	defer w.mu.Unlock()
	if vault := d.Fingerprint() + d.Name(); vault != w.vault {
		w.vault = vault
		w.changed = time.Now()
	}
	// The wall clock runs on while a computer sleeps.
	age := time.Now().Round(0).Sub(w.answer.asked.Round(0)).Abs()
	current := w.answer.asked.After(w.changed)
	// The history keeps whole seconds.
	predatesBackup := w.answer.asked.Sub(status.History.Succeeded) < time.Second && time.Since(status.History.Succeeded).Abs() < answerLasts
	due := !current || predatesBackup || age >= askEvery
	if due && !w.asking {
		earlier := w.answer
		if !current {
			earlier = slowStatus{}
		}
		w.asking = s.jobs.spawn(func() { s.ask(earlier) })
	}
	status.SetRemote(w.answer.remote)
	status.Holding = w.answer.holding
	return status, current && !predatesBackup && age < answerLasts, nil
}

func (s *Server) ask(earlier slowStatus) {
	answer := earlier
	answer.asked = time.Now()
	if time.Since(earlier.listed) >= relistEvery {
		answer.listed = answer.asked
		answer.remote = ops.Remote{}
		answer.holding, _ = ops.ReadHolding(s.folders) // the service reports a damaged offer
	}
	// A device that has had no answer yet gives up within seconds away from home.
	if d, err := s.openDevice(nil); err == nil {
		ctx, cancel := context.WithTimeout(s.ctx, answerTimeout)
		answer.remote, _ = ops.AskGateway(ctx, d, answer.remote) // it says what is wrong
		cancel()
		d.Close()
	}
	s.watcher.mu.Lock()
	defer s.watcher.mu.Unlock()
	s.watcher.answer = answer
	s.watcher.asking = false
}
