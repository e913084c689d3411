//go:build linux

package main

import (
	"sync"
	"time"
)

// The gateways' settings, which the deadlines are counted in.
const (
	heartbeat     = 2 * time.Second
	checkInterval = 20 * time.Second
)

// The deadlines of the second rule, from the last fault. docs/contributing/testing.md
// states them too. They are not taken from the gateway's constants, so that a gateway
// which gets slower to tell fails.
const (
	// confirmedDeadline is for the level, and for what is called confirmed or readable.
	// An owner asks within 11 heartbeats, and waits three and a half for the answer.
	// What is called stored has gone_after more.
	confirmedDeadline = 15 * heartbeat
	// scrubTime is added after damage that shows only when a file is read. These disks
	// are small enough for one check to read them whole.
	scrubTime = checkInterval + heartbeat
	// lidTime is added while a holding laptop sleeps: its gateway takes it for awake
	// for so long after its last call.
	lidTime = 30 * time.Second
)

// faultClock tells how long the world has been left as it is. A fault's end counts as
// a fault too. One that lasts, such as a partition or a dead disk, does not keep the
// clock from running, unless it strikes at random.
type faultClock struct {
	mu   sync.Mutex
	last time.Time
	// intermittent counts the faults under way that strike at random.
	intermittent int
}

func (c *faultClock) noteFault() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.last = time.Now()
}

// beginIntermittent holds the clock at zero until end is called.
func (c *faultClock) beginIntermittent() (end func()) {
	add := func(n int) {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.intermittent += n
		c.last = time.Now()
	}
	add(1)
	return func() { add(-1) }
}

func (c *faultClock) calmFor() time.Duration {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.intermittent > 0 {
		return 0
	}
	return time.Since(c.last)
}

// due is which claims must be true by now.
type due int

const (
	nothingDue due = iota
	confirmedDue
	// storedDue includes confirmedDue.
	storedDue
)

// claimsDue returns which deadlines have passed.
func (s *schedule) claimsDue() due {
	deadline := confirmedDeadline + s.timeToNotice()
	switch calm := s.world.calmFor(); {
	case calm >= deadline+s.goneAfter:
		return storedDue
	case calm >= deadline:
		return confirmedDue
	}
	return nothingDue
}

// timeToNotice returns how long a holder may itself be wrong about its blocks.
func (s *schedule) timeToNotice() (longest time.Duration) {
	if s.silentDamage.Load() {
		longest = scrubTime
	}
	for _, h := range s.living() {
		if !h.hasSleepingHolder() {
			continue
		}
		longest = max(longest, lidTime)
		// What befalls a sleeping laptop's disk shows only once its gateway gives it up.
		if s.isDamaged(h) {
			longest = max(longest, s.goneAfter+s.goneAfter/8)
		}
	}
	return longest
}

// longestCalm bounds the wait for a deadline, which faults that are still under way put off.
const longestCalm = 3 * time.Minute

// awaitCheck waits until the claims have been checked past a deadline, and reports whether they were.
func (s *schedule) awaitCheck(wanted due) bool {
	for limit := time.After(longestCalm); ; {
		select {
		case <-s.checked.Next():
			if s.claimsDue() >= wanted {
				return true
			}
		case <-limit:
			return false
		}
	}
}

// lull is a calm within a storm. Every outage that is under way lasts to its end, so the
// claims are checked while homes are down, cut off or without their disks.
func (s *schedule) lull(until due) {
	s.count("lulls", "")
	s.lullMu.Lock()
	defer s.lullMu.Unlock()
	if !s.awaitCheck(until) {
		s.count("lulls that never became calm", "")
	}
	s.notef("the lull is over")
}

// outage is the time for which a fault lasts. A lull prolongs it.
func (s *schedule) outage(rng random) {
	spell(rng)
	s.lullMu.RLock()
	defer s.lullMu.RUnlock()
	rng.sleep(0, time.Millisecond)
}

// spell is mostly short, and now and then long enough to count as a loss.
func spell(rng random) {
	if rng.oneIn(16) {
		rng.sleep(20*time.Second, time.Minute)
	} else {
		rng.sleep(0, pick(rng, time.Second, 4*time.Second, 12*time.Second))
	}
}
