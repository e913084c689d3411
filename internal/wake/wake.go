// Package wake lets loops sleep until something changes.
package wake

import (
	"context"
	"sync"
	"time"
)

// Signal wakes everyone who waits on it. Its zero value is ready.
type Signal struct {
	mu   sync.Mutex
	next chan struct{}
}

// Next returns a channel that closes at the next Fire. Take it before looking
// at the state, so that no change falls between the look and the wait.
func (s *Signal) Next() <-chan struct{} {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.next == nil {
		s.next = make(chan struct{})
	}
	return s.next
}

// Fire wakes the waiters.
func (s *Signal) Fire() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.next != nil {
		close(s.next)
		s.next = nil
	}
}

// Wait sleeps for limit, or until one of up to four channels is ready. It
// reports whether ctx is still alive.
func Wait(ctx context.Context, limit time.Duration, channels ...<-chan struct{}) bool {
	var on [4]<-chan struct{}
	copy(on[:], channels)
	timer := time.NewTimer(limit)
	defer timer.Stop()
	select {
	case <-ctx.Done():
	case <-timer.C:
	case <-on[0]:
	case <-on[1]:
	case <-on[2]:
	case <-on[3]:
	}
	return ctx.Err() == nil
}

// Backoff spaces out the retries of something that keeps failing.
type Backoff struct {
	Most time.Duration
	last time.Duration
}

// Next returns the pause before the next try.
func (b *Backoff) Next() time.Duration {
	b.last = min(max(2*b.last, 50*time.Millisecond), b.Most)
	return b.last
}

// Reset follows a success.
func (b *Backoff) Reset() { b.last = 0 }
