package ui

import (
	"context"
	"sync"
	"time"

	"github.com/porch-backup/porch/companion"
	"github.com/porch-backup/porch/internal/wake"
)

// serviceHeadStart is how long the stand-in leaves to a service that is about to start.
const serviceHeadStart = 20 * time.Second

// standIn does the service's work inside `porch app` while no service runs, so
// that a page which is open always has backups behind it.
type standIn struct {
	mu        sync.Mutex
	stop      func() // nil unless it is at work; returns once it has let go
	notBefore time.Time
}

// StandIn calls runService whenever this computer is paired and no other runs. It
// returns when Serve does.
func (s *Server) StandIn(runService func(context.Context)) {
	for {
		if isPaired(s.folders) && !s.folders.IsRunning() {
			s.standIn.run(s.ctx, runService)
		}
		if !wake.Wait(s.ctx, time.Second) {
			return
		}
	}
}

func (in *standIn) run(ctx context.Context, runService func(context.Context)) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	ended := make(chan struct{})
	defer close(ended)
	in.mu.Lock()
	if time.Now().Before(in.notBefore) {
		in.mu.Unlock()
		return
	}
	in.stop = func() {
		cancel()
		<-ended
	}
	in.mu.Unlock()
	runService(ctx)
	in.mu.Lock()
	in.stop = nil
	in.mu.Unlock()
}

// stepAside returns once the service can start.
func (in *standIn) stepAside() {
	in.mu.Lock()
	in.notBefore = time.Now().Add(serviceHeadStart)
	stop := in.stop
	in.mu.Unlock()
	if stop != nil {
		stop()
	}
}

// stepIn ends the head start of a service that has failed.
func (in *standIn) stepIn() {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.notBefore = time.Time{}
}

func (in *standIn) atWork() bool {
	in.mu.Lock()
	defer in.mu.Unlock()
	return in.stop != nil
}

// isPaired is also true if the pairing is damaged.
func isPaired(f companion.Folders) bool { return f.CheckUnpaired() != nil }
