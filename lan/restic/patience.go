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

// holds reports whether a request should go on waiting rather than get a 503.
// It has been held for so long, and was first made age before that.
//
// Each attempt is held as long as all before it took, which spreads ten over the
// 15 minutes. A wait for the WAN is cut short only to say what is in the way.
func holds(err error, age, held time.Duration) bool {
	if wait, ok := errors.AsType[Wait](err); ok && (!wait.Stalled || age+held > longHold) {
		return held < lastHold
	}
	return held < min(max(age, firstHold), longHold)
}

// final marks an error after which a call cannot be made again for this request.
type final struct{ error }

func (f final) Unwrap() error { return f.error }

// persist repeats a call to the store for as long as restic is best served by waiting.
func (s *Server) persist(ctx context.Context, about topic, call func() error) error {
	began := time.Now()
	first := s.refused.since(about)
	for {
		tried := time.Now()
		err := call()
		if err == nil || statusOf(err) != http.StatusServiceUnavailable {
			s.refused.take(about)
			return err
		}
		_, over := errors.AsType[final](err)
		if over || !holds(err, began.Sub(first), time.Since(began)) || !wake.Wait(ctx, pace-time.Since(tried)) {
			s.refused.note(about, first)
			return err
		}
	}
}

const (
	// recentLife outlasts restic's longest pause between two attempts.
	recentLife = 10 * time.Minute
	maxRecent  = 1024
)

// recent remembers topics for a while, each with the time it first came up. Its
// zero value is ready.
type recent struct {
	mu     sync.Mutex
	topics map[topic]span
}

type span struct{ first, last time.Time }

func (s span) expired() bool { return time.Since(s.last) > recentLife }

func (r *recent) note(t topic, first time.Time) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.topics == nil {
		r.topics = map[topic]span{}
	}
	maps.DeleteFunc(r.topics, func(_ topic, s span) bool { return s.expired() })
	if len(r.topics) >= maxRecent {
		var oldest topic
		at := time.Now()
		for t, s := range r.topics {
			if !s.last.After(at) {
				oldest, at = t, s.last
			}
		}
		delete(r.topics, oldest)
	}
	r.topics[t] = span{first, time.Now()}
}

// since returns when a topic first came up, which is now for a new one.
func (r *recent) since(t topic) time.Time {
	r.mu.Lock()
	defer r.mu.Unlock()
	if s, ok := r.topics[t]; ok && !s.expired() {
		return s.first
	}
	return time.Now()
}

// take forgets a topic, and reports whether it was remembered.
func (r *recent) take(t topic) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	s, ok := r.topics[t]
	delete(r.topics, t)
	return ok && !s.expired()
}
