package restic

import (
	"context"
	"errors"
	"maps"
	"net/http"
	"sync"
	"time"

	"github.com/porch-backup/porch/internal/wake"
)

// Since 0.17 restic drops a request that stands still for 5 minutes, and retries
// for 15. Before, it waited for ever, but retried only ten times, which take a
// minute if the answers are quick.
const (
	// firstHold hides a hiccup, and still lets a person hear of trouble at once.
	firstHold = 5 * time.Second
	// longHold is the longest silence that every restic sits through.
	longHold = 4 * time.Minute
	// lastHold ends a wait that restic itself would not.
	lastHold = 24 * time.Hour
	// pace spaces the calls to a store that refuses without waiting.
	pace = 250 * time.Millisecond
)

// shouldHold reports whether a request should go on waiting rather than get a 503.
// It has been held for so long, and was first made age before that.
//
// Each attempt is held as long as all before it took, which spreads ten over the
// 15 minutes. A wait for the WAN is cut short only to say what is in the way.
func shouldHold(err error, age, held time.Duration) bool {
	wait, waitsForWAN := errors.AsType[Wait](err)
	shouldExplain := wait.Stalled && age+held <= longHold
	if waitsForWAN && !shouldExplain {
		return held < lastHold
	}
	return held < min(max(age, firstHold), longHold)
}

// finalError marks an error after which a call cannot be made again for this request.
type finalError struct{ error }

func (f finalError) Unwrap() error { return f.error }

// retry repeats a call to the store for as long as restic is best served by waiting.
func (s *Server) retry(ctx context.Context, op operation, call func() error) error {
	began := time.Now()
	first := s.refused.since(op)
	for {
		tried := time.Now()
		err := call()
		if err == nil || statusOf(err) != http.StatusServiceUnavailable {
			s.refused.take(op)
			return err
		}
		_, over := errors.AsType[finalError](err)
		if over || !shouldHold(err, began.Sub(first), time.Since(began)) || !wake.Wait(ctx, pace-time.Since(tried)) {
			s.refused.note(op, first)
			return err
		}
	}
}

const (
	// recentLife outlasts restic's longest pause between two attempts.
	recentLife = 10 * time.Minute
	maxRecent  = 1024
)

// recentOperations remembers operations for a while, each with the time it first came up. Its
// zero value is ready.
type recentOperations struct {
	mu         sync.Mutex
	operations map[operation]span
}

type span struct{ first, last time.Time }

func (s span) expired() bool { return time.Since(s.last) > recentLife }

func (r *recentOperations) note(t operation, first time.Time) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.operations == nil {
		r.operations = map[operation]span{}
	}
	maps.DeleteFunc(r.operations, func(_ operation, s span) bool { return s.expired() })
	if len(r.operations) >= maxRecent {
		var oldest operation
		at := time.Now()
		for t, s := range r.operations {
			if !s.last.After(at) {
				oldest, at = t, s.last
			}
		}
		delete(r.operations, oldest)
	}
	r.operations[t] = span{first, time.Now()}
}

// since returns when an operation first came up, which is now for a new one.
func (r *recentOperations) since(t operation) time.Time {
	r.mu.Lock()
	defer r.mu.Unlock()
	if s, ok := r.operations[t]; ok && !s.expired() {
		return s.first
	}
	return time.Now()
}

// take forgets an operation, and reports whether it was remembered.
func (r *recentOperations) take(t operation) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	s, ok := r.operations[t]
	delete(r.operations, t)
	return ok && !s.expired()
}
