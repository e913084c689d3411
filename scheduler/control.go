package scheduler

import (
	"bytes"
	"fmt"
	"time"

	"golang.org/x/time/rate"

	"github.com/porch-backup/porch/internal/identity"
)

// Probes take about one byte in eighty, within these intervals.
const (
	probeEvery = 8000 // bytes
	minProbe   = 40 * time.Millisecond
	maxProbe   = 200 * time.Millisecond
)

func (s *Scheduler) run() {
	defer close(s.done)
	timer := time.NewTimer(0)
	defer timer.Stop()
	for !s.closed.Load() {
		s.mu.Lock()
		s.tickLocked(time.Now())
		timer.Reset(s.probeLocked())
		s.mu.Unlock()
		select {
		case <-timer.C:
		case <-s.wake:
		}
	}
	s.change(func() {}) // a last tick, which wakes the waiting transfers
}

func (s *Scheduler) tickLocked(now time.Time) {
	elapsed := now.Sub(s.ticked)
	s.ticked = now
	sent, received := s.line.Traffic()
	passed := s.up.tick(now, elapsed, sent) + s.down.tick(now, elapsed, received)
	s.progress.tick(elapsed)
	local, trusted := s.line.Clock()
	if trusted {
		s.meter.advance(local, s.limits.CapDay, elapsed)
	}
	s.meter.endPause(now)
	s.meter.Used += passed
	s.chooseLimitsLocked(local, trusted)

	s.up.floor = max(float64(s.limits.Floor), lowestRate, floorShare*max(s.up.auto.lineRate, s.up.crossTraffic.peak()))
	s.down.floor = max(downloadFloor, floorShare*max(s.down.auto.lineRate, s.down.crossTraffic.peak()))
	if s.up.measuring() || s.down.measuring() {
		if allSent, allReceived, ok := s.line.Total(); ok {
			upCeiling := s.up.crossTraffic.observe(reading{now, sent - s.lost, allSent - s.lost})
			s.up.auto.capAt(max(s.up.floor, upCeiling))
			downCeiling := s.down.crossTraffic.observe(reading{now, received, allReceived})
			s.down.auto.capAt(max(s.down.floor, downCeiling))
		}
	}
	s.up.auto.rate = max(s.up.auto.rate, s.up.floor)
	s.up.apply()
	s.down.apply()
	s.limitRelayLocked()
}

func (s *Scheduler) chooseLimitsLocked(local time.Time, trusted bool) {
	s.up.limit = s.limits.Upload
	s.down.limit = s.limits.Download
	s.holdReason = ""
	s.window = ""
	if w, ok := s.limits.Timetable.at(local); ok && trusted {
		s.up.limit = w.limit
		s.window = w.text
	}
	switch {
	case s.closed.Load():
		// Lifting the limits wakes the waiting transfers, which then fail.
		s.up.limit = Unlimited
		s.down.limit = Unlimited
		return
	case s.meter.Paused && s.meter.Until != 0:
		s.holdReason = "paused until " + time.Unix(s.meter.Until, 0).In(local.Location()).Format("Mon 2 Jan 15:04")
	case s.meter.Paused:
		s.holdReason = "paused until `porchd resume`"
	case s.limits.Cap > 0 && s.meter.Used >= int64(s.limits.Cap):
		next := monthStart(s.meter.Month+1, s.limits.CapDay, local.Location())
		s.holdReason = fmt.Sprintf("the monthly_cap of %s is used up until %s", s.limits.Cap, next.Format("2 January"))
	case s.up.limit == Off && s.window != "":
		s.holdReason = "uploads are off by the upload_schedule " + s.window
		return
	case s.up.limit == Off:
		s.holdReason = "the setting upload_rate is off"
		return
	default:
		return
	}
	s.up.limit = Off
	s.down.limit = Off
}

// limitRelayLocked gives relayed packets up to half of the upload, or all of it
// while the gateway has nothing of its own to send. The token bucket charges them.
func (s *Scheduler) limitRelayLocked() {
	most := s.up.rate()
	if s.up.waiting {
		most /= 2
	}
	switch limit := s.limits.Relay; {
	case limit == Off:
		most = 0
	case limit > 0:
		most = min(most, float64(limit))
	}
	most = min(most, 1e9)
	burst := max(int(most/20), 8*packetPayload)
	if most == 0 {
		burst = 0
	}
	s.relay.SetLimit(rate.Limit(most))
	s.relay.SetBurst(burst)
}

// probeLocked probes the next busy peer, and returns when to tick again.
func (s *Scheduler) probeLocked() time.Duration {
	var first, next identity.Key
	before := func(a, b identity.Key) bool { return bytes.Compare(a[:], b[:]) < 0 }
	for _, d := range []*direction{&s.up, &s.down} {
		if !d.measuring() {
			continue
		}
		for peer := range d.peers {
			if first.IsZero() || before(peer, first) {
				first = peer
			}
			nearer := next.IsZero() || before(peer, next)
			if before(s.probed, peer) && nearer {
				next = peer
			}
		}
	}
	if first.IsZero() {
		if s.limits.Cap > 0 && s.up.speed+s.down.speed > startRate {
			return maxProbe
		}
		return time.Second
	}
	s.probed = next
	if next.IsZero() {
		s.probed = first
	}
	s.line.Probe(s.probed)
	if !s.up.measuring() {
		// The echoes cost the sender's uplink, which may be a slow one.
		return min(max(time.Duration(3*probeEvery/(s.down.speed+1)*float64(time.Second)), maxProbe), time.Second)
	}
	return probeInterval(s.up.auto.rate)
}

func probeInterval(rate float64) time.Duration {
	return min(max(time.Duration(probeEvery/rate*float64(time.Second)), minProbe), maxProbe)
}

// Delay is the answer to a probe.
type Delay struct {
	// Up and Down are how long the probe, and its echo, waited in queues.
	Up, Down time.Duration
	// Asked is when the probe left and Sent what Line.Traffic said then;
	// Answered and Received are the same for the echo's arrival.
	Asked, Answered time.Time
	Sent, Received  int64
	// Lost counts the bytes sent that did not arrive.
	Lost int64
}

// Measured takes the answer to a probe.
func (s *Scheduler) Measured(d Delay) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.queueDelay = d.Up
	s.lost = d.Lost
	if s.up.measuring() {
		s.up.auto.observe(sample{d.Asked.Add(d.Up), d.Sent, d.Up}, s.up.limiting, s.up.floor)
		s.up.apply()
	}
	if down := &s.down; down.measuring() {
		down.auto.observe(sample{d.Answered, d.Received, d.Down}, true, down.floor)
		// The senders set the pace, so a limit that they do not reach is dropped.
		// So is one that another's queue has caused, once that is gone: it may have
		// been at a sender, which then climbs back by itself.
		unreached := down.auto.rate > 2*max(down.speed, down.floor) && !down.limiting
		queueGone := d.Down < downloadSlack/4 && down.auto.rate < down.auto.goal/4 && down.crossTraffic.ceiling > down.auto.rate*4
		needless := unreached || queueGone
		if down.auto.congestion == nil && needless {
			down.auto.rate = unlimited
		}
		down.apply()
	}
}
