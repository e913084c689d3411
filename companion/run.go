package companion

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"github.com/porch-backup/porch/companion/hold"
	"github.com/porch-backup/porch/internal/macperm"
)

// pollInterval is how often the service looks at the settings and the clock.
const pollInterval = time.Second

// Service is `porch run`: scheduled backups, retention, the monthly offsite check,
// and holding blocks.
type Service struct {
	Folders Folders
	Log     zerolog.Logger
	Notify  func(text string) // tells the person at the desktop

	waitReason atomic.Pointer[string] // the last one given
	warned     sync.Map               // the texts that alertOnce has said
	probe      *macperm.Probe         // lets tests stand in for macOS
}

// IsRunning reports whether a Service is at work on these folders.
func (f Folders) IsRunning() bool {
	lock := f.lock(runLock)
	defer lock.Close()
	locked, err := lock.TryRLock()
	return err == nil && !locked
}

// Run works until ctx ends. It follows changes to the pairing, the plan and the
// offer as other commands make them.
func (s *Service) Run(ctx context.Context) error {
	d, err := Open(s.Folders, s.onWait)
	if err != nil {
		return err
	}
	// Retry for a moment, since `porch status` touches the lock too.
	lock := s.Folders.lock(runLock)
	defer lock.Close()
	briefly, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	if locked, err := lock.TryLockContext(briefly, 50*time.Millisecond); briefly.Err() != nil && !locked {
		return errors.New("`porch run` is already running on this computer")
	} else if err != nil {
		return err
	}
	if s.probe == nil {
		s.probe = macperm.System()
	}
	for err == nil {
		s.Log.Info().Str("device", d.Name()).Msg("running")
		s.serve(ctx, d)
		d.Close()
		if ctx.Err() != nil {
			return nil
		}
		d, err = Open(s.Folders, s.onWait)
	}
	return err
}

func (s *Service) onWait(reason string) {
	if reason != "" {
		if last := s.waitReason.Swap(&reason); last == nil || *last != reason {
			s.Log.Info().Str("reason", reason).Msg("waiting")
		}
	}
}

// task is a job in the background. The zero value is not running.
type task struct {
	cancel  context.CancelFunc
	wait    sync.WaitGroup
	running atomic.Bool
}

func (t *task) start(ctx context.Context, job func(context.Context)) {
	t.stop()
	ctx, t.cancel = context.WithCancel(ctx)
	t.running.Store(true)
	t.wait.Go(func() {
		defer t.running.Store(false)
		job(ctx)
	})
}

func (t *task) stop() {
	if t.cancel != nil {
		t.cancel()
	}
	t.wait.Wait()
}

// serve returns when ctx ends or the device is paired anew.
func (s *Service) serve(ctx context.Context, d *Device) {
	var holding task
	defer holding.stop()
	var proving task
	defer proving.stop()
	proving.start(ctx, func(ctx context.Context) { s.proveMonthly(ctx, d) })
	var offsiteWatch task
	defer offsiteWatch.stop()
	offsiteWatch.start(ctx, func(ctx context.Context) { s.watchOffsite(ctx, d) })
	var watching task
	defer watching.stop()
	var watched time.Time // the Since of the plan that it watches for
	backups := scheduler{Service: s, device: d}
	defer backups.backingUp.stop()
	defer backups.pruning.stop()
	ticker := time.NewTicker(pollInterval)
	defer ticker.Stop()
	paired, _ := pairingFile.load(s.Folders)
	var held Offer
	var lastError string
	for {
		if now, err := pairingFile.load(s.Folders); err == nil && now.Link != paired.Link {
			return
		}
		offer, offerErr := d.Offer()
		if offerErr == nil && offer != held {
			holding.stop()
			if offer.Dir != "" {
				holding.start(ctx, func(ctx context.Context) { hold.Run(ctx, d.Gateway, string(offer.Dir), offer.Size, s.Log) })
			}
			held = offer
		}
		plan, planErr := d.Plan()
		if planErr == nil {
			if !watching.running.Load() || !plan.Since.Equal(watched) {
				watching.start(ctx, func(ctx context.Context) { s.watchWarnings(ctx, d, plan) })
				watched = plan.Since
			}
			backups.tick(ctx, plan, time.Now())
		}
		if err := errors.Join(offerErr, planErr); err != nil && err.Error() != lastError {
			lastError = err.Error()
			s.alert("Porch cannot read its settings: " + lastError)
		}
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
	}
}

func (s *Service) alert(text string) {
	s.Log.Warn().Msg(text)
	s.Notify(text)
}
