//go:build linux

package main

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/porch-backup/porch/agent/status"
	"github.com/porch-backup/porch/companion"
	"github.com/porch-backup/porch/internal/archive"
)

// disaster is an ending in which an owner lives on while its holders are lost for good.
// Nobody replaces them.
type disaster struct {
	// first is what befalls the first holder. If that is burnt, so are the founder and
	// the other holders. Otherwise their routers stay on, and the founder may live.
	first destruction
	// beyondParity goes on until too few blocks are left, where the first rule ends.
	beyondParity bool
}

type destruction int

const (
	burnt destruction = iota
	diskDead
	diskEmptied
	// filesUnreadable leaves a disk on which the blocks can be rebuilt, if enough others are left.
	filesUnreadable
)

// disasterOf gives every fourth seed a disaster. Any eight seeds in a row have one with
// fires and one with dead disks, and at least one of the two goes beyond the parity.
func disasterOf(seed uint64) *disaster {
	if seed%4 != 1 {
		return nil
	}
	turn := seed / 4
	return &disaster{first: [...]destruction{burnt, diskDead, burnt, diskEmptied}[turn%4], beyondParity: turn%5 != 4}
}

func (s *schedule) strike(d disaster) {
	s.awaitCheck(confirmedDue) // so that the disaster strikes an owner that was seen to be ok
	s.count("disasters", "%+v", d)
	owner := s.owners[0]
	var listed []listedArchive
	s.await(owner.name+" lists its archives", func(context.Context) error {
		var t truth
		_, err := owner.askGateway(&t)
		listed = t.archives
		return err
	})
	s.host = cmp.Or(s.coordinator(), s.host) // a successor stands for the founder
	victims := slices.DeleteFunc(s.living(), func(h *home) bool { return h == owner.home || h == s.host })
	s.rng.Shuffle(len(victims), func(i, j int) { victims[i], victims[j] = victims[j], victims[i] })
	losesFounder := d.first == burnt || s.rng.oneIn(3)
	switch {
	case owner.home == s.host:
	case losesFounder:
		victims = slices.Insert(victims, 0, s.host)
	default:
		victims = append(victims, s.host)
	}
	left := s.takeCensus()
	how := d.first
	for _, h := range victims {
		if !d.beyondParity && !s.tryMarkDamaged(h) {
			continue
		}
		if d.beyondParity && hasLostAll(left, listed) {
			break
		}
		if how == burnt || (h == s.host && losesFounder) {
			s.destroy(h, burnt)
		} else {
			s.destroy(h, how)
			how = pick(s.rng, diskDead, diskEmptied, filesUnreadable)
		}
		left = left.only(func(b foundBlock) bool { return b.home != h })
	}
	if !s.awaitCheck(storedDue) {
		s.failf(stuck, "the claims could not be checked after the disaster")
	}
	s.owners = slices.DeleteFunc(s.owners, func(l *laptop) bool { return s.isDamaged(l.home) })
	for _, l := range s.owners {
		l.proveOK()
	}
	if !d.beyondParity {
		s.verify()
		return
	}
	// A restore may now fail, but still may not be wrong.
	_ = withTimeout(context.Background(), 2*heartbeat, func(ctx context.Context) error { return owner.tryRestore(ctx, s.rng) })
}

func hasLostAll(c census, archives []listedArchive) bool {
	return !slices.ContainsFunc(archives, func(a listedArchive) bool {
		spare, _ := c.spare(a.id)
		return spare >= 0
	})
}

// destroy takes all of a home's blocks.
func (s *schedule) destroy(h *home, how destruction) {
	h.controlMu.Lock()
	defer h.controlMu.Unlock()
	s.markDamaged(h)
	if l := h.laptop; l != nil && l.blockDisk != nil && how != burnt {
		l.sleep()
		l.blockDisk.loadImage(emptyImage())
		l.wake()
	}
	switch how {
	case burnt:
		s.count("homes burnt", "%s", h.name)
		h.removeForGood()
	case diskDead:
		h.killDisk()
	case diskEmptied:
		s.count("disks emptied under a live router", "%s", h.name)
		h.takeDiskAway()
	case filesUnreadable:
		s.count("spells of bad sectors", "%s", h.name)
		h.damageFiles(s.rng.fork(), 1, (*disk).spoilSector)
	}
}

// proveOK takes a gateway that is ok at its word: a new backup must get offsite.
func (l *laptop) proveOK() {
	if st, err := l.status(); err != nil || st.Level != status.OK {
		return
	}
	l.retryOrFail(untrue, l.name+", which was ok, has a new backup offsite", func(ctx context.Context) error {
		if err := l.backUp(ctx, l.rng.fork(), 20<<10); err != nil {
			return err
		}
		return withTimeout(ctx, time.Minute, func(ctx context.Context) error {
			return l.withDevice(func(d *companion.Device) error { return d.Gateway.Wait(ctx, archive.Offsite, nil) })
		})
	})
	l.count("backups that got offsite after a disaster", "%s", l.name)
}
