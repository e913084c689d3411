package agent

import (
	"context"
	"errors"
	"fmt"
	"os"
	"sync"
	"time"

	"github.com/porch-backup/porch/agent/sizing"
	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/control"
	"github.com/porch-backup/porch/internal/disk"
	"github.com/porch-backup/porch/internal/kv"
	"github.com/porch-backup/porch/internal/oserr"
	"github.com/porch-backup/porch/internal/wake"
	"github.com/porch-backup/porch/internal/wire"
)

const (
	// diskInterval is how often the disk is looked at, which never wakes it.
	diskInterval = time.Second
	// stallTimeout is how long a disk may make no progress. It outlasts the spin-up of a sleeping one.
	stallTimeout = 20 * time.Second
	// releaseTimeout is how long work on a lost disk gets to end.
	releaseTimeout = 10 * time.Second
	// maxFailedRetries is how often in a row a disk that gave an error may fail again before it is given up.
	maxFailedRetries = 3
)

// ErrRestart means that the gateway has stopped because only a new process can
// let go of a disk that was lost.
var ErrRestart = errors.New("the buffer disk failed while in use, and porchd must be started again")

func (a *Agent) guard() disk.Guard {
	return disk.Guard{Dir: a.cfg.BufferDir, StateDir: a.cfg.StateDir, Gateway: a.signer.Key().String(), Anywhere: a.cfg.BufferAnywhere, USBList: a.cfg.USBList}
}

// runDisk runs a session whenever the gateway's disk is there, until ctx ends.
// It calls ready once the first serves, or once it is clear that it has to wait.
func (a *Agent) runDisk(ctx context.Context, ready func()) error {
	defer ready()
	backoff := wake.Backoff{Most: 10 * time.Minute}
	onSession := ready
	for {
		adopted := a.disk.adopted.Next()
		pause := diskInterval
		a.disk.claiming.Lock()
		d, err := a.guard().Claim()
		a.disk.claiming.Unlock()
		if err == nil {
			err = a.useDisk(ctx, d, onSession)
		}
		if ctx.Err() != nil {
			if err != nil { // all that was acknowledged is durable anyway
				a.log.Warn().Err(err).Msg("closing the buffer")
			}
			return nil
		}
		problem, ok := errors.AsType[*disk.Problem](err)
		if !ok {
			return err
		}
		if d != nil && problem.State == disk.Failing {
			pause = max(pause, backoff.Next()) // each try reads the whole index
		}
		a.setDiskAbsent(problem)
		ready()
		onSession = func() { a.log.Info().Msg(diskIsReady) }
		if !wake.Wait(ctx, pause, adopted) {
			return nil
		}
	}
}

// useDisk serves from a disk until ctx ends, or until it returns a
// *disk.Problem that is worth waiting out.
func (a *Agent) useDisk(ctx context.Context, d *disk.Disk, ready func()) error {
	sessionCtx, end := context.WithCancelCause(ctx)
	defer end(nil)
	done := make(chan error, 1)
	go func() {
		defer end(nil)
		done <- a.serveFrom(sessionCtx, d, ready, end)
	}()
	lost := d.Watch(sessionCtx, diskInterval, stallTimeout, func(err error) { a.setDiskProblem(&a.disk.stalled, err) })
	a.setDiskProblem(&a.disk.stalled, nil)
	end(lost)
	problem, isLost := errors.AsType[*disk.Problem](context.Cause(sessionCtx))
	if !isLost {
		return <-done
	}
	a.setDiskAbsent(problem)
	select {
	case err := <-done:
		if !errors.Is(err, ErrRestart) {
			return problem
		}
	case <-time.After(releaseTimeout):
	}
	return ErrRestart
}

// serveFrom opens the buffer, runs a session on it, and closes all again. It calls
// giveUp, which must end ctx, if the disk turns out to be dead.
func (a *Agent) serveFrom(ctx context.Context, d *disk.Disk, ready func(), giveUp func(error)) error {
	defer d.Close()
	if !sameFolder(d.Path(), a.cfg.StateDir) {
		lock, err := control.Lock(a.cfg.BufferDir)
		if err != nil {
			return err
		}
		defer lock.Close()
	}
	size := int64(a.cfg.BufferSize)
	if a.cfg.AutoBuffer {
		size = sizing.Most // until the sizer has read the index
	}
	a.setDiskAbsent(nil)
	b, err := buffer.Open(buffer.Config{Dir: d.Path(), Size: size, Log: a.log})
	if err == nil {
		err = a.serveBuffer(ctx, d, b, ready, giveUp)
		err = errors.Join(err, b.Close())
	}
	switch {
	case errors.Is(err, kv.ErrLeftOpen):
		return fmt.Errorf("%w (%w)", ErrRestart, err)
	case err != nil:
		return a.failingDisk(err)
	}
	return nil
}

func (a *Agent) failingDisk(err error) *disk.Problem {
	message := fmt.Sprintf("cannot use the buffer in %s: %v", a.cfg.BufferDir, err)
	if oserr.Damaged(err) {
		message += "; check the disk's cable and power, then its file system"
	}
	return &disk.Problem{State: disk.Failing, Message: message}
}

// awaitDeadDisk returns the error of a disk that keeps failing, or nil once ctx ends. A
// session on such a disk would go on vouching for its blocks from the index in memory.
func awaitDeadDisk(ctx context.Context, b *buffer.Buffer) error {
	failed := 0
	for wake.Wait(ctx, diskInterval) {
		err := b.RetryDisk()
		if err == nil {
			failed = 0
			continue
		}
		failed++
		if failed == maxFailedRetries {
			return err
		}
	}
	return nil
}

func (a *Agent) serveBuffer(ctx context.Context, d *disk.Disk, b *buffer.Buffer, ready func(), giveUp func(error)) error {
	sizer, err := sizing.New(b, a.cfg.AutoBuffer)
	if err != nil {
		return err
	}
	ctx, stop := context.WithCancel(ctx)
	var background sync.WaitGroup
	a.measureDisk(ctx, d, b, sizer)
	if a.loadHistory(d.Path()) {
		background.Go(func() { a.keepHistory(ctx, d.Path(), b.Index()) })
	}
	background.Go(func() {
		for wake.Wait(ctx, diskInterval) {
			a.measureDisk(ctx, d, b, sizer)
		}
	})
	background.Go(func() {
		if err := awaitDeadDisk(ctx, b); err != nil {
			giveUp(a.failingDisk(err))
		}
	})
	err = a.runSession(ctx, b, ready)
	stop()
	background.Wait()
	a.setDiskProblem(&a.disk.full, nil)
	return errors.Join(err, sizer.Save())
}

// measureDisk sizes the buffer, and notices when the disk has no room for it.
func (a *Agent) measureDisk(ctx context.Context, d *disk.Disk, b *buffer.Buffer, sizer *sizing.Sizer) {
	free, _, err := disk.Space(d.Path())
	if err != nil {
		return // Disk.Watch reports what is wrong
	}
	a.disk.free.Store(free)
	current, _ := a.roster.View().Current()
	home := sizing.Home{N: current.N()}
	for _, device := range a.household.Devices() {
		if s := a.sessions.peek(); s != nil && device.Offer > 0 {
			home.Holding = true
			home.Awake = home.Awake || s.offloader.Awake(buffer.DeviceOf(device.Key))
		}
	}
	needed, err := sizer.Step(ctx, home, free)
	if err != nil {
		a.log.Debug().Err(err).Msg("sizing the buffer")
	}
	a.disk.needed.Store(needed)
	var full error
	if usage := b.Usage(); free+usage.Cached < disk.Floor+usage.Limits.Archive {
		full = disk.TooFull(a.cfg.BufferDir, free)
	}
	a.setDiskProblem(&a.disk.full, full)
}

// adoptDisk makes the disk that is there now the gateway's. Any index on it is dropped
// and rebuilt from the files, since it would be out of date.
func (a *Agent) adoptDisk(_ context.Context, inherit bool) error {
	a.disk.claiming.Lock()
	defer a.disk.claiming.Unlock()
	if a.disk.absent.Load() == nil {
		return wire.Conflict.Errorf("the gateway is using its disk, so there is nothing to adopt")
	}
	if err := a.guard().Adopt(inherit, buffer.DropIndex); err != nil {
		return wire.Conflict.Errorf("%v", err)
	}
	a.setDiskAbsent(nil) // so that the next command waits for the disk to be read
	a.disk.adopted.Fire()
	return nil
}

func sameFolder(a, b string) bool {
	first, firstErr := os.Stat(a)
	second, secondErr := os.Stat(b)
	return firstErr == nil && secondErr == nil && os.SameFile(first, second)
}
