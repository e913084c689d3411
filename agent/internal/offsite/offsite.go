// Package offsite lets a device prove that its backup can be restored without the
// gateway's disk, and remembers when each last did. It also reads ranges of archives
// from the holders, and remembers the backups that had nothing to send them.
//
// # Flow
//
// A device's first request for an archive starts a job, whose goroutine has it rebuilt
// from the holders' blocks into a temporary file. The device repeats its request until the
// job has a result. The job ends, and its file goes, when the device has read the last byte
// or has stopped asking.
//
// # Lock order
//
// Checker.saving is held while a record is written, and is taken before Checker.mu, which
// guards memory only.
package offsite

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/wake"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/lan"
	"github.com/porch-backup/porch/scheduler"
)

const (
	// patience is how long a request waits before it tells the device why.
	patience = 2 * time.Second
	// idleLimit is how long a job outlasts its device's last request or read.
	idleLimit = 30 * time.Second
	// newsDelay is ample time for a holder's word of a loss to reach the catalogue.
	newsDelay = time.Minute
	// maxJobs is for each vault. Jobs gather one at a time anyway.
	maxJobs = 4
)

var (
	errFetching = wire.Unavailable.Errorf("fetching blocks from other homes")
	errManyJobs = wire.Unavailable.Errorf("other archives are being fetched first")
)

// Config is what a Checker needs of the gateway.
type Config struct {
	Buffer *buffer.Buffer
	// Stat returns a live archive's record.
	Stat func(archive.Vault, archive.Name) (buffer.Archive, error)
	// Rebuild is gather.Restorer's.
	Rebuild func(ctx context.Context, a buffer.Archive, class scheduler.Class, waiting func(error)) (*buffer.File, error)
	// LineHeld says what holds the gateway's transfers back, or is empty.
	LineHeld func() string
	// Refusal says why the gateway takes no more backups, or is nil.
	Refusal func() error
}

// Checker is the gateway's lan.OffsiteChecker.
type Checker struct {
	cfg     Config
	ctx     context.Context
	running sync.WaitGroup
	saving  sync.Mutex

	mu        sync.Mutex
	jobs      map[block.ArchiveID]*job
	proofs    map[archive.Vault]lan.RestoreProof
	unchanged map[archive.Vault]int64
}

// job is one archive that is being rebuilt or read.
type job struct {
	archive buffer.Archive
	end     context.CancelFunc
	idle    *time.Timer // calls end
	waiting error       // why it has no room; guarded by Checker.mu

	done chan struct{} // closed once file or err is set
	file *buffer.File
	err  error
}

// New returns a checker whose jobs end with ctx.
func New(ctx context.Context, cfg Config) (*Checker, error) {
	proofs, err := loadProofs(cfg.Buffer.Index())
	if err != nil {
		return nil, err
	}
	unchanged, err := loadUnchanged(cfg.Buffer.Index())
	if err != nil {
		return nil, err
	}
	return &Checker{cfg: cfg, ctx: ctx, jobs: map[block.ArchiveID]*job{}, proofs: proofs, unchanged: unchanged}, nil
}

// Run returns once the context given to New has ended, and no job uses the buffer.
func (c *Checker) Run(context.Context) {
	<-c.ctx.Done()
	c.mu.Lock()
	clear(c.jobs) // from here on jobFor sees that the context has ended, and starts none
	c.mu.Unlock()
	c.running.Wait()
}

// OpenOffsite returns an archive that was rebuilt from the holders' blocks.
func (c *Checker) OpenOffsite(ctx context.Context, vault archive.Vault, name archive.Name, pace lan.Pace) (lan.Content, error) {
	a, err := c.cfg.Stat(vault, name)
	if err != nil {
		return nil, err
	}
	j, err := c.jobFor(a, pace)
	if err != nil {
		return nil, err
	}
	wake.Wait(ctx, patience, j.done)
	select {
	case <-j.done:
	default:
		return nil, c.whyWaiting(j)
	}
	if j.err != nil {
		c.finish(j)
		return nil, explain(name, j.err)
	}
	return &reader{checker: c, job: j}, nil
}

// jobFor returns an archive's job, which it starts if there is none.
func (c *Checker) jobFor(a buffer.Archive, pace lan.Pace) (*job, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if j := c.jobs[a.ID]; j != nil {
		j.idle.Reset(idleLimit)
		return j, nil
	}
	switch {
	case c.ctx.Err() != nil:
		return nil, wire.Unavailable.Errorf("the gateway is letting go of its disk")
	case a.Stage() == archive.Buffered:
		return nil, lan.ErrNotOffsite.Errorf("archive %s is only on the gateway, which has yet to send it to enough homes", a.Label.Name)
	case c.countJobsLocked(a.Label.Vault) >= maxJobs:
		return nil, errManyJobs
	}
	class := scheduler.Restore
	if pace == lan.Unattended {
		class = scheduler.Background
	}
	ctx, end := context.WithCancel(c.ctx)
	j := &job{archive: a, end: end, idle: time.AfterFunc(idleLimit, end), done: make(chan struct{})}
	c.jobs[a.ID] = j
	c.running.Go(func() { c.runJob(ctx, j, class) })
	return j, nil
}

func (c *Checker) countJobsLocked(vault archive.Vault) (count int) {
	for _, j := range c.jobs {
		if j.archive.Label.Vault == vault {
			count++
		}
	}
	return count
}

func (c *Checker) runJob(ctx context.Context, j *job, class scheduler.Class) {
	// The gateway's copy counts as a cache, but this job may show it to be the only one.
	allowEviction := c.cfg.Buffer.PreventEviction(j.archive.ID)
	j.file, j.err = c.cfg.Rebuild(ctx, j.archive, class, func(why error) {
		c.mu.Lock()
		defer c.mu.Unlock()
		j.waiting = why
	})
	if j.err == nil {
		allowEviction()
		defer j.file.Close()
	} else {
		time.AfterFunc(newsDelay, allowEviction)
	}
	close(j.done)
	<-ctx.Done()
	c.finish(j)
}

// finish ends a job, so that the next request for its archive starts a new one.
func (c *Checker) finish(j *job) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.jobs[j.archive.ID] == j {
		delete(c.jobs, j.archive.ID)
	}
	j.idle.Stop()
	j.end()
}

func (c *Checker) whyWaiting(j *job) error {
	if held := c.cfg.LineHeld(); held != "" {
		return wire.Unavailable.Errorf("%s", held)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if j.waiting != nil {
		return j.waiting
	}
	return errFetching
}

func explain(name archive.Name, err error) error {
	switch {
	case errors.Is(err, lan.ErrOffsiteLost):
		return fmt.Errorf("archive %s cannot be restored from the other homes: %w", name, err)
	case errors.Is(err, lan.ErrOffsiteUnknown):
		return fmt.Errorf("archive %s cannot be read from the other homes just now: %w", name, err)
	case errors.Is(err, context.Canceled):
		return errFetching // the device was away for a while, and its next request starts again
	}
	return err
}

// reader is a request's view of a job's file. Closing it keeps the file, so that the
// device can resume a transfer that broke off.
type reader struct {
	checker *Checker
	job     *job
}

func (r *reader) Size() int64  { return r.job.file.Size() }
func (r *reader) Close() error { return nil }

// ReadAt ends the job before the last byte leaves, since the device may then ask for
// the archive again, and must get a new copy.
func (r *reader) ReadAt(p []byte, offset int64) (int, error) {
	r.job.idle.Reset(idleLimit)
	n, err := r.job.file.ReadAt(p, offset)
	if offset+int64(n) == r.Size() {
		r.checker.finish(r.job)
	}
	return n, err
}
