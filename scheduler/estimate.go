package scheduler

import (
	"context"
	"io"
	"sync"
	"sync/atomic"
	"time"
)

const (
	paceMemory = 30 * time.Second
	longestGap = 3 * time.Second
	// Beyond this an estimate says nothing, and would overflow.
	longestEstimate = 100 * 365 * 24 * time.Hour
)

// Backlog is the bytes of the blocks that the home's archives lack for each
// stage, those under way included.
type Backlog struct{ Offsite, Safe int64 }

// progress follows the home's own uploads.
type progress struct {
	moved atomic.Int64 // bytes since the start
	open  sync.Map     // a set of each *upload that has not ended

	counted        int64         // moved, as of the last tick
	bytes, seconds float64       // both decay, so their ratio is the recent pace
	idle           time.Duration // since bytes last moved
}

// upload counts what is read of one block.
type upload struct {
	io.Reader
	class Class
	read  atomic.Int64
	total *atomic.Int64
}

func (u *upload) Read(p []byte) (int, error) {
	n, err := u.Reader.Read(p)
	u.read.Add(int64(n))
	u.total.Add(int64(n))
	return n, err
}

func (p *progress) track(ctx context.Context, class Class, body io.Reader) io.Reader {
	u := &upload{Reader: body, class: class, total: &p.moved}
	p.open.Store(u, nil)
	context.AfterFunc(ctx, func() { p.open.Delete(u) })
	return u
}

// underway is what the open uploads of a class, or a more urgent one, have sent.
func (p *progress) underway(class Class) (bytes int64) {
	for key := range p.open.Range {
		if u, ok := key.(*upload); ok && u.class <= class {
			bytes += u.read.Load()
		}
	}
	return bytes
}

func (p *progress) tick(elapsed time.Duration) {
	moved := p.moved.Load() - p.counted
	p.counted += moved
	p.idle += elapsed
	switch {
	case moved == 0:
		return
	case p.idle > paceMemory:
		p.bytes, p.seconds = 0, 0
	case p.idle <= longestGap: // a longer one was a pause, or a lack of work
		keep := 1 - p.idle.Seconds()/paceMemory.Seconds()
		p.bytes = p.bytes*keep + float64(moved)
		p.seconds = p.seconds*keep + p.idle.Seconds()
	}
	p.idle = 0
}

// Estimate returns how long a backlog will take to each stage, or 0 for a stage
// with no backlog or while nothing moves.
func (s *Scheduler) Estimate(b Backlog) (offsite, safe time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	p := &s.progress
	if s.up.limit == Off || p.seconds == 0 || p.idle > paceMemory {
		return 0, 0
	}
	pace := min(p.bytes/p.seconds, s.up.steadyRate()/wireCost)
	left := func(backlog, underway int64) time.Duration {
		if backlog == 0 {
			return 0
		}
		seconds := min(float64(backlog-underway)/pace, longestEstimate.Seconds())
		return max(time.Duration(seconds*float64(time.Second)), time.Millisecond)
	}
	offsite = left(b.Offsite, p.underway(Offsite))
	return offsite, max(offsite, left(b.Safe, p.underway(Safe)))
}

// steadyRate is the limit, if it is one that lasts.
func (d *direction) steadyRate() float64 {
	if d.limit == Auto {
		return unlimited
	}
	return d.rate()
}
