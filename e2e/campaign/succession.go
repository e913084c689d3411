//go:build linux

package main

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/porch-backup/porch/agent"
	"github.com/porch-backup/porch/agent/status"
	"github.com/porch-backup/porch/model"
)

// This file has what befalls the home that coordinates. It runs beside the other faults.

const (
	successorsFollowed = "rounds that ended with a successor"
	// electionTime is about when the members vote, from the start of the coordinator's silence.
	electionTime = 10 * heartbeat
)

var coordinatorFaults = []func(*home, random){
	(*home).handOver,
	(*home).handOverAndLeave,
	(*home).missElection,
	(*home).missElection,
	(*home).splitCircle,
	(*home).splitCircle,
	(*home).burnDuringElection,
	(*home).burnDuringElection,
}

// troubleCoordinator strikes whichever home coordinates, a few times or not at all.
func (s *schedule) troubleCoordinator(rng random) {
	for range pick(rng, 0, 0, 1, 1, 2, 3) {
		rng.sleep(0, 10*time.Second)
		h := s.coordinator()
		if h == nil || !h.controlMu.TryLock() {
			continue
		}
		if h.process != nil {
			pick(rng, coordinatorFaults...)(h, rng)
		}
		h.controlMu.Unlock()
	}
}

// circle returns what the gateway says of its circle, if it runs.
func (h *home) circle() (c status.Circle) {
	if gateway := h.gateway.Load(); gateway != nil {
		c = gateway.Status().Circle
	}
	return c
}

// coordinator returns a running home that has the role, or nil.
func (s *schedule) coordinator() *home {
	for _, h := range s.living() {
		if c := h.circle(); c.Hosting && !c.Refused {
			return h
		}
	}
	return nil
}

func (h *home) others() []*home {
	return slices.DeleteFunc(h.living(), func(other *home) bool { return other == h })
}

func (h *home) handOver(rng random) {
	if _, err := command(h, agent.CallHandOver, pick(rng, h.others()...).circle().Me); err == nil {
		h.count("hand-overs", "%s", h.name)
	}
}

func (h *home) handOverAndLeave(rng random) {
	h.handOver(rng)
	isOwner := slices.Contains(h.owners, h.laptop)
	if !isOwner && !h.circle().Hosting && h.tryMarkDamaged(h) {
		h.count("coordinators that left", "%s", h.name)
		h.mu.Lock()
		h.recoverable = slices.DeleteFunc(slices.Clone(h.recoverable), func(l *laptop) bool { return l == h.laptop })
		h.mu.Unlock()
		h.walkOut(rng)
	}
}

// awaitElection lasts until just before, during or after the vote. Somebody may ask for it early.
func (h *home) awaitElection(rng random) {
	if rng.oneIn(3) {
		asking := pick(rng, h.others()...)
		go func() {
			if _, err := command(asking, agent.CallTakeOver, agent.TakeOver{}); err == nil {
				h.count("take-overs", "%s", asking.name)
			}
		}()
		rng.sleep(electionTime/3, electionTime)
	} else {
		rng.sleep(electionTime-2*heartbeat, pick(rng, electionTime+2*heartbeat, 3*electionTime))
	}
}

func (h *home) missElection(rng random) {
	h.count("coordinators that returned around an election", "%s", h.name)
	h.unplug(rng)
	h.awaitElection(rng)
	h.start()
}

// splitCircle cuts the coordinator off with some members, so that both sides may change groups.
func (h *home) splitCircle(rng random) {
	apart := map[netip.AddrPort]bool{h.wan: true}
	for range rng.IntN(3) {
		apart[pick(rng, h.living()...).wan] = true
	}
	h.count("coordinators that were cut off", "%s, in a part of %d", h.name, len(apart))
	defer h.world.dropPackets(func(from, to netip.AddrPort) bool { return apart[from] != apart[to] })()
	h.awaitElection(rng)
	rng.sleep(0, pick(rng, time.Millisecond, 2*h.goneAfter))
}

func (h *home) burnDuringElection(rng random) {
	if h.tryMarkDamaged(h) {
		h.count("coordinators that burnt around an election", "%s", h.name)
		h.burnFor(rng, h.awaitElection)
	}
}

// awaitOneCoordinator waits until all the homes follow one of them. People step in only if
// the coordinator is gone for good and no majority is left.
func (s *schedule) awaitOneCoordinator() {
	began := time.Now()
	s.await("all homes have one coordinator", func(context.Context) error {
		if time.Since(began) > 4*electionTime && s.coordinator() == nil {
			s.goOnAlone()
		}
		hosts := map[model.HomeID]bool{}
		for _, h := range s.living() {
			c := h.circle()
			if !c.Coordinated {
				return fmt.Errorf("%s has none", h.name)
			}
			hosts[c.Host] = true
		}
		if len(hosts) > 1 {
			return fmt.Errorf("they follow %v", hosts)
		}
		return nil
	})
	if s.coordinator() != s.host {
		s.tally(successorsFollowed)
	}
}

func (s *schedule) goOnAlone() {
	for _, h := range s.living() {
		now, err := command(h, agent.CallTakeOver, agent.TakeOver{Alone: true})
		if err == nil && now.Here && !now.OwnWord {
			s.failf(stuck, "%s had a majority, and yet nobody was elected", h.name)
		}
		s.count("households that went on alone", "%s: %v", h.name, err)
	}
}
