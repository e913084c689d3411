package scheduler

import (
	"context"
	"errors"
	"io"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/porch-backup/porch/internal/identity"
)

// Line is what a scheduler can learn about the way to the Internet. No method
// may block or call the scheduler.
type Line interface {
	// Traffic counts Porch's own bytes on the wire.
	Traffic() (sent, received int64)
	// Total counts everyone's, if this machine is the household's router.
	Total() (sent, received int64, ok bool)
	// Probe starts a measurement, whose result goes to Scheduler.Measured.
	Probe(peer identity.Key)
	// Nearby reports whether a peer is on this machine, with no line to protect.
	Nearby(peer identity.Key) bool
	// Clock returns the local time, and whether it has been set since the boot.
	Clock() (now time.Time, trusted bool)
}

const (
	uploadSlack = 3 * time.Millisecond
	// Senders see a queue first and pace more finely, so the receiver steps in
	// only when they have not.
	downloadSlack = 40 * time.Millisecond
	// Under this rate a queue is at a sender, far more likely than here.
	downloadFloor = 64e3
)

var errClosed = errors.New("the gateway is shutting down")

// Scheduler paces all of a gateway's transfers.
type Scheduler struct {
	line   Line
	wake   chan struct{}
	done   chan struct{}
	closed atomic.Bool

	mu         sync.Mutex
	limits     Limits
	up, down   direction
	relay      *rate.Limiter
	meter      meter
	progress   progress
	holdReason string // why nothing may be sent
	window     string // of the timetable, in force
	ticked     time.Time
	lost       int64
	probed     identity.Key
	queueDelay time.Duration // the latest measurement, outwards
}

// New starts a scheduler.
func New(line Line, limits Limits, memory Memory) *Scheduler {
	s := &Scheduler{
		line: line, wake: make(chan struct{}, 1), done: make(chan struct{}),
		relay: rate.NewLimiter(0, 0), meter: meter{Memory: memory}, ticked: time.Now(),
	}
	s.up.auto = newAutoRate(startRate, uploadSlack)
	s.down.auto = newAutoRate(unlimited, downloadSlack)
	for _, d := range []*direction{&s.up, &s.down} {
		d.crossTraffic.ceiling = unlimited
		d.peers = map[identity.Key]time.Time{}
	}
	s.up.bucket.wire = func() int64 {
		sent, _ := line.Traffic()
		return sent
	}
	s.Apply(limits)
	go s.run()
	return s
}

// Close ends the scheduler, and with it every transfer that waits.
func (s *Scheduler) Close() {
	if !s.closed.Swap(true) {
		s.wakeLoop()
	}
	<-s.done
}

// Sending paces a body on its way to a peer. End ctx when the transfer is
// over; Read then fails.
func (s *Scheduler) Sending(ctx context.Context, flow Flow, body io.Reader) io.Reader {
	backup := flow.Class == Offsite || flow.Class == Safe
	if backup && !flow.ForOthers {
		body = s.progress.track(ctx, flow.Class, body)
	}
	return &pacedReader{ctx: ctx, s: s, d: &s.up, flow: flow, source: body, granted: make(chan int, 1)}
}

// Receiving paces a body that comes from a peer, whom flow control then slows.
func (s *Scheduler) Receiving(ctx context.Context, flow Flow, body io.Reader) io.Reader {
	return &pacedReader{ctx: ctx, s: s, d: &s.down, flow: flow, source: body, granted: make(chan int, 1)}
}

// Forward reports whether a packet may be relayed to a peer now.
func (s *Scheduler) Forward(to identity.Key, size int) bool {
	if !s.line.Nearby(to) {
		s.markActive(&s.up, to)
	}
	return s.relay.AllowN(time.Now(), size)
}

// Apply changes the limits. Transfers under way carry on under the new ones.
func (s *Scheduler) Apply(limits Limits) { s.change(func() { s.limits = limits }) }

// Pause holds all transfers for a time, or until Resume if that is 0.
func (s *Scheduler) Pause(d time.Duration) {
	s.change(func() {
		s.meter.Paused = true
		s.meter.Until = 0
		if d > 0 {
			s.meter.Until = time.Now().Add(d + time.Second - 1).Unix()
		}
	})
}

// Resume ends a pause.
func (s *Scheduler) Resume() {
	s.change(func() {
		s.meter.Paused = false
		s.meter.Until = 0
	})
}

// Memory returns what to give New after a restart.
func (s *Scheduler) Memory() Memory {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.meter.Memory
}

func (s *Scheduler) change(f func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	f()
	s.tickLocked(time.Now())
}

// markActive records that a peer is moving bytes.
func (s *Scheduler) markActive(d *direction, peer identity.Key) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(d.peers) == 0 {
		s.wakeLoop()
	}
	d.peers[peer] = time.Now()
}

// wakeLoop makes run tick now.
func (s *Scheduler) wakeLoop() {
	select {
	case s.wake <- struct{}{}:
	default:
	}
}
