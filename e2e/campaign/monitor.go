//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/porch-backup/porch/agent/status"
	"github.com/porch-backup/porch/companion"
	"github.com/porch-backup/porch/internal/archive"
	diskguard "github.com/porch-backup/porch/internal/disk"
	"github.com/porch-backup/porch/lan"
)

// The counts by which the test knows that the second rule did not hold for want of trouble.
const (
	checksMade         = "checks of claims"
	checksOK           = "checks of claims: the level was ok"
	checksOKDegraded   = "checks of claims: the level was ok, with blocks out of reach"
	checksOutOfReach   = "checks of claims: too few blocks were in reach"
	checksStored       = "checks of stored claims"
	checksBlocksLost   = "checks of stored claims: blocks were lost"
	checksArchiveLost  = "checks of stored claims: too few blocks were left"
	checksNoFounder    = "checks of stored claims: the founder was gone for good"
	checksDeadDisk     = "checks of stored claims: a live router had a dead disk"
	checksWithoutDisk  = "checks of a gateway that had no disk to serve from"
	checksNotAtOneTime = "checks put off, since the gateway did not answer at once"
)

// monitor holds every gateway to the second rule for as long as the schedule runs: as soon
// as a deadline has passed, and then every few heartbeats.
func (s *schedule) monitor(rng random) {
	var (
		lastDue due
		lastAt  time.Time
	)
	for {
		rng.sleep(heartbeat/4, heartbeat/2)
		d := s.claimsDue()
		again := d > nothingDue && time.Since(lastAt) > 3*heartbeat
		if d <= lastDue && !again {
			lastDue = d
			continue
		}
		if s.checkClaims(d) {
			lastDue = d
			lastAt = time.Now()
			s.checked.Fire()
		}
	}
}

// checkClaims compares all the gateways' claims with one census. Both must be of the same
// instant of virtual time, so it reports false if a gateway has kept it waiting.
func (s *schedule) checkClaims(d due) bool {
	instant := time.Now()
	found := s.takeCensus()
	for _, h := range s.living() {
		gateway := h.gateway.Load()
		if gateway == nil || h.laptop == nil {
			continue
		}
		st := gateway.Status()
		t := h.laptop.findTruth(found, st)
		var (
			toDevice lan.Status
			err      error
		)
		serves := st.Buffer.Ready || st.Protection.Stages.Total() > 0
		if serves {
			toDevice, err = h.laptop.askGateway(&t)
		}
		if !time.Now().Equal(instant) && err == nil {
			s.count(checksNotAtOneTime, "%s", h.name)
			return false
		}
		switch {
		case !serves:
			s.count(checksWithoutDisk, "%s: %s", h.name, st.Summary)
		case err != nil:
			s.count("checks of the level alone, for want of a listing", "%s: %v", h.name, err)
			st.Protection = status.Protection{}
		default:
			h.countCheck(t, st, d)
			if slices.ContainsFunc(st.Circle.Members, func(m status.Home) bool { return m.StandsIn }) {
				s.tally("checks of claims: a spare or a former holder stood in")
			}
		}
		if lie := t.judge(claimsOfStatus(st), d); lie != nil {
			h.failClaim("its status", st, lie)
		}
		if lie := t.judge(claimsToDevice(toDevice), d); lie != nil {
			h.failClaim("what it tells its laptop", st, lie)
		}
		if !time.Now().Equal(instant) {
			instant = time.Now()
			found = s.takeCensus()
		}
		if s.claimsDue() < d {
			return false
		}
	}
	return true
}

func (h *home) failClaim(surface string, st status.Status, lie error) {
	h.notef("%s: %+v", h.name, st)
	h.failf(untrue, "%s, %v after the last fault, in %s (%q): %v", h.name, h.world.calmFor().Round(time.Second), surface, st.Summary, lie)
}

// findTruth sorts a census by what the laptop's gateway can reach.
func (l *laptop) findTruth(found census, st status.Status) (t truth) {
	t.stored = found.only(func(b foundBlock) bool { return b.home != l.home })
	inReach := map[*home]bool{}
	holders := 0
	for _, other := range l.living() {
		inReach[other] = other.canServe() && l.world.connects(l.wan, other.wan)
		isHolder := slices.ContainsFunc(st.Circle.Members, func(m status.Home) bool { return m.Holder && m.Name == other.name })
		if isHolder && inReach[other] {
			holders++
		}
	}
	t.confirmable = t.stored.only(func(b foundBlock) bool { return inReach[b.home] })
	t.readable = t.confirmable.only(func(b foundBlock) bool { return !b.onLaptop || !b.home.hasSleepingHolder() })
	switch {
	case !l.canServe():
		t.obstacle = errors.New("its own disk is dead")
	case l.usb.health().free < diskguard.Floor/2:
		t.obstacle = errors.New("its own disk is full")
	case holders < max(1, st.Protection.K):
		t.obstacle = fmt.Errorf("only %d of its holders could take a block", holders)
	}
	return t
}

// askGateway adds the gateway's archives to t, and returns the status that the laptop gets.
func (l *laptop) askGateway(t *truth) (st lan.Status, err error) {
	var listing lan.Listing
	err = l.withDevice(func(d *companion.Device) error {
		err := withTimeout(context.Background(), heartbeat, func(ctx context.Context) (err error) {
			if listing, err = d.Gateway.List(ctx); err == nil {
				st, err = d.Gateway.Status(ctx)
			}
			if err == nil {
				t.archives, err = l.phoneArchives(ctx)
			}
			return err
		})
		if err != nil && l.claimsDue() > nothingDue {
			t.obstacle = fmt.Errorf("it does not serve its laptop: %w", err)
		}
		return err
	})
	if err != nil {
		return lan.Status{}, err
	}
	for _, a := range listing.Archives {
		t.archives = append(t.archives, listedArchive{a, l.idOf(a.Name)})
	}
	for _, p := range l.oracle.expected() {
		if !slices.ContainsFunc(listing.Archives, func(a archive.Info) bool { return a.Name == p.name }) {
			t.obstacle = fmt.Errorf("it does not list the snapshot %s", p.id())
		}
	}
	return st, nil
}

// countCheck counts a check, and the kinds of trouble under which it is made.
func (h *home) countCheck(t truth, st status.Status, d due) {
	// Other archives may lack blocks only because they are new.
	var size int64
	t.archives = slices.DeleteFunc(slices.Clone(t.archives), func(a listedArchive) bool { return !h.laptop.oracle.isSafe(a.Name) })
	for _, a := range t.archives {
		size += a.Size
	}
	confirmable := t.sum(t.confirmable)
	stored := t.sum(t.stored)
	homes := h.living()
	ok := st.Level == status.OK
	storedChecked := d == storedDue
	h.count(checksMade, "%s: %s: %s", h.name, st.Level, st.Summary)
	for kind, applies := range map[string]bool{
		checksOK:          ok,
		checksOKDegraded:  ok && confirmable.complete < size,
		checksOutOfReach:  confirmable.rebuildable < size,
		checksStored:      storedChecked,
		checksBlocksLost:  storedChecked && stored.complete < size,
		checksArchiveLost: storedChecked && stored.rebuildable < size,
		checksNoFounder:   storedChecked && !slices.Contains(homes, h.host),
		checksDeadDisk:    storedChecked && slices.ContainsFunc(homes, (*home).hasDeadDisk),
	} {
		if applies {
			h.tally(kind)
		}
	}
}
