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

// harming plays a fault that destroys blocks, if the rule allows one more.
func harming(play func(*home, dice)) func(*schedule, dice) {
	return onGateway(func(h *home, luck dice) {
		if h.mayHurt(h) {
			play(h, luck)
		}
	})
}

func (s *schedule) isHurt(h *home) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.hurt[h]
}

// mayHurt counts a home as lost, unless that would be more than n - k for someone.
func (s *schedule) mayHurt(victim *home) bool {
	spare := s.spare
	if s.auto {
		spare = min(spare, s.takeCensus().thinnest())
	}
	if s.crowded {
		spare /= 2
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	was := s.hurt[victim]
	s.hurt[victim] = true
	for _, l := range s.guarded {
		if lost := len(s.hurt); lost > spare+1 || lost > spare && !s.hurt[l.home] {
			if !was {
				delete(s.hurt, victim)
			}
			return false
		}
	}
	return true
}

func (h *home) isGuarded() bool { return slices.Contains(h.guarded, h.laptop) }

// harm notes that the gateway's disk is about to lose something.
func (h *home) harm(rot bool) {
	if h.laptop != nil {
		h.laptop.ledger.harm(rot)
	}
}

// vanish takes a home out of the campaign for good.
func (h *home) vanish() {
	if h.kill(nil); h.laptop != nil {
		h.laptop.sleep()
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	h.homes = slices.DeleteFunc(h.homes, func(other *home) bool { return other == h })
}

// burn destroys a gateway, and mostly its laptop too.
func (h *home) burn(luck dice) {
	midWork(h.usb, luck)
	h.count("homes burnt", "%s", h.name)
	if !h.isGuarded() {
		h.vanish()
		return
	}
	l := h.laptop
	h.kill(func(_, _ *image) (*image, *image) { return blank(), blank() })
	l.sleep()
	l.paired.Lock()
	defer l.paired.Unlock()
	if h.harm(false); !luck.oneIn(4) {
		must(os.RemoveAll(l.folders.State))
		if l.shelf != nil {
			l.shelf.lay(blank())
		}
	}
	outage(luck)
	h.start()
	h.await(h.name+" is recovered", func(ctx context.Context) error {
		ticket, err := h.address(luck)
		if err == nil {
			err = l.recover(ctx, ticket)
		}
		return err
	})
	if h.count("recoveries", "%s", h.name); l.shelf != nil {
		l.wake()
	}
}

// swapDisk replaces the gateway's disk with an empty one, or else the laptop's.
func (h *home) swapDisk(luck dice) {
	midWork(h.usb, luck)
	if l := h.laptop; l != nil && l.shelf != nil && luck.oneIn(2) {
		h.count("disks replaced", "%s's laptop", h.name)
		l.sleep()
		l.shelf.lay(blank())
		outage(luck)
		l.wake()
		return
	}
	h.count("disks replaced", "%s", h.name)
	h.kill(func(flash, _ *image) (*image, *image) { return flash, blank() })
	outage(luck)
	h.harm(false)
	h.start()
	h.await(h.name+" has adopted its disk", func(context.Context) error {
		if h.ready() == nil {
			return nil
		}
		_, err := command(h, agent.CallAdopt, false)
		return err
	})
}

func (h *home) rot(luck dice) {
	h.count("spells of rot", "%s", h.name)
	luck.sleep(0, time.Second)
	folders := map[string]*disk{}
	for d, dir := range h.shelves() {
		folders[string(dir)] = d
	}
	if luck.oneIn(2) {
		h.harm(true)
		folders[filepath.Join(h.usb.root, "archives")] = h.usb
	}
	share := pick(luck, 1, 3, 10)
	for dir, d := range folders {
		for _, path := range lab.Files(dir) {
			if luck.oneIn(share) && !strings.HasSuffix(path, "incoming") {
				d.rot(path, luck)
			}
		}
	}
	// A laptop scrubs its blocks once a month.
	if h.laptop != nil && h.laptop.shelf != nil {
		h.laptop.sleep()
		skew.Add(int64(4 * 365 * 24 * time.Hour))
		h.laptop.wake()
	}
}

// leave asks to leave the circle, and goes when it may or when it has lost patience.
func (h *home) leave(luck dice) {
	if _, err := h.status(); err != nil || h.isGuarded() {
		return
	}
	h.count("homes that left", "%s", h.name)
	_, _ = command(h, agent.CallLeave, true)
	for range luck.IntN(30) {
		if s, _ := command(h, agent.CallStatus, wire.None{}); s.Circle.Refused {
			break
		}
		time.Sleep(time.Second)
	}
	h.vanish()
}
