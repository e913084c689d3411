//go:build linux

package main

import (
	"context"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/porch-backup/porch/agent"
	"github.com/porch-backup/porch/internal/lab"
	"github.com/porch-backup/porch/internal/wire"
)

// destructive wraps a fault that destroys blocks, so that it runs only while the first rule allows one more loss.
func destructive(run func(*home, random)) func(*schedule, random) {
	return onGateway(func(h *home, rng random) {
		if h.tryMarkDamaged(h) {
			run(h, rng)
		}
	})
}

func (s *schedule) isDamaged(h *home) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.damaged[h]
}

func (s *schedule) markDamaged(h *home) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.damaged[h] = true
}

// tryMarkDamaged counts a home as lost, unless that would be more than n - k for someone.
func (s *schedule) tryMarkDamaged(victim *home) bool {
	parity := s.parity
	if s.auto {
		parity = min(parity, s.takeCensus().minParity())
	}
	if s.smallBuffer {
		parity /= 2
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	was := s.damaged[victim]
	s.damaged[victim] = true
	for _, l := range s.recoverable {
		lostHolders := len(s.damaged)
		if s.damaged[l.home] {
			lostHolders-- // a home holds none of its own blocks
		}
		if lostHolders > parity {
			if !was {
				delete(s.damaged, victim)
			}
			return false
		}
	}
	return true
}

func (h *home) isRecoverable() bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	return slices.Contains(h.recoverable, h.laptop)
}

// noteDiskLoss records that the gateway's disk is about to lose something.
func (h *home) noteDiskLoss(rot bool) {
	if h.laptop != nil {
		h.laptop.oracle.noteDiskLoss(rot)
	}
}

// removeForGood takes a home out of the campaign.
func (h *home) removeForGood() {
	h.kill(nil)
	if h.laptop != nil {
		h.laptop.sleep()
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	h.homes = slices.DeleteFunc(h.homes, func(other *home) bool { return other == h })
}

// burn destroys a gateway, and mostly its laptop too.
func (h *home) burn(rng random) { h.burnFor(rng, h.outage) }

// burnFor is burn, with the time until a new gateway is there.
func (h *home) burnFor(rng random, outage func(random)) {
	awaitSync(h.usb, rng)
	h.count("homes burnt", "%s", h.name)
	if !h.isRecoverable() || h.neverReturns {
		h.removeForGood()
		return
	}
	l := h.laptop
	h.kill(func(_, _ *image) (*image, *image) { return emptyImage(), emptyImage() })
	l.sleep()
	l.paired.Lock()
	defer l.paired.Unlock()
	h.noteDiskLoss(false)
	if !rng.oneIn(4) {
		must(os.RemoveAll(l.folders.State))
		if l.blockDisk != nil {
			l.blockDisk.loadImage(emptyImage())
		}
	}
	outage(rng)
	h.start()
	h.await(h.name+" is recovered", func(ctx context.Context) error {
		ticket, err := h.address(rng)
		if err == nil {
			err = l.recover(ctx, ticket)
		}
		return err
	})
	h.count("recoveries", "%s", h.name)
	if l.blockDisk != nil {
		l.wake()
	}
}

// swapDisk replaces the gateway's disk with an empty one, or else the laptop's.
func (h *home) swapDisk(rng random) {
	awaitSync(h.usb, rng)
	if l := h.laptop; l != nil && l.blockDisk != nil && rng.oneIn(2) {
		h.count("disks replaced", "%s's laptop", h.name)
		l.sleep()
		l.blockDisk.loadImage(emptyImage())
		h.outage(rng)
		l.wake()
		return
	}
	h.count("disks replaced", "%s", h.name)
	h.kill(func(flash, _ *image) (*image, *image) { return flash, emptyImage() })
	h.outage(rng)
	h.noteDiskLoss(false)
	h.start()
	h.adoptDisk()
}

func (h *home) rot(rng random) {
	h.count("spells of rot", "%s", h.name)
	h.damageFiles(rng, pick(rng, 1, 3, 10), (*disk).rot)
}

// damageFiles damages one in so many of a home's blocks, and sometimes of its archives.
func (h *home) damageFiles(rng random, share int, damage func(*disk, string, random)) {
	rng.sleep(0, time.Second)
	h.silentDamage.Store(true)
	folders := map[string]*disk{}
	for d, dir := range h.blockDirs() {
		folders[string(dir)] = d
	}
	if rng.oneIn(2) {
		h.noteDiskLoss(true)
		folders[filepath.Join(h.usb.root, "archives")] = h.usb
	}
	for dir, d := range folders {
		for _, path := range lab.Files(dir) {
			if rng.oneIn(share) && !strings.HasSuffix(path, "incoming") {
				damage(d, path, rng)
			}
		}
	}
	// A laptop scrubs its blocks once a month.
	if h.laptop != nil && h.laptop.blockDisk != nil {
		h.laptop.sleep()
		skew.Add(int64(4 * 365 * 24 * time.Hour))
		h.laptop.wake()
	}
}

// leave asks to leave the circle, and goes once it is let out, or after up to 30 s.
func (h *home) leave(rng random) {
	if _, err := h.status(); err != nil || h.isRecoverable() {
		return
	}
	h.count("homes that left", "%s", h.name)
	h.walkOut(rng)
}

func (h *home) walkOut(rng random) {
	_, _ = command(h, agent.CallLeave, true)
	for range rng.IntN(30) {
		if s, _ := command(h, agent.CallStatus, wire.None{}); s.Circle.Refused {
			break
		}
		time.Sleep(time.Second)
	}
	h.removeForGood()
}
