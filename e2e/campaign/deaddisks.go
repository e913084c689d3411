//go:build linux

package main

import (
	"context"
	"time"

	"github.com/porch-backup/porch/agent"
)

// This file has the faults that strike a disk while its router stays on.

// canServe reports whether the gateway runs, with a disk that works.
func (h *home) canServe() bool { return h.gateway.Load() != nil && !h.usb.health().broken }

func (h *home) hasDeadDisk() bool { return h.gateway.Load() != nil && h.usb.health().broken }

// takeDiskAway leaves the gateway an empty folder, and returns what was in it. The disk
// stays broken, or the gateway could go on syncing the files that it has open.
func (h *home) takeDiskAway() *image {
	h.world.timingRNG.sleep(0, time.Microsecond)
	left := h.usb.freeze()
	h.usb.set(func(d *health) { d.broken = true })
	h.usb.loadImage(emptyImage())
	// Only a new process lets go of the index. The caller's lock keeps start's own restart waiting.
	select {
	case <-h.process.ended:
		h.restart(agent.ErrRestart)
	case <-time.After(15 * time.Second): // it had not opened the index yet
	}
	return left
}

// pullDisk pulls the disk out and plugs it in again, which is a power cut for it.
func (h *home) pullDisk(rng random) {
	awaitSync(h.usb, rng)
	h.count("disks pulled out", "%s", h.name)
	left := h.takeDiskAway()
	h.outage(rng)
	h.usb.loadImage(left.afterPowerCut(rng, unsyncedSurvival(rng)))
	h.usb.set(func(d *health) { d.broken = false })
}

// emptyDisk removes all that is on the disk. The household later starts afresh on it.
func (h *home) emptyDisk(rng random) {
	awaitSync(h.usb, rng)
	h.count("disks emptied under a live router", "%s", h.name)
	h.takeDiskAway()
	h.outage(rng)
	h.noteDiskLoss(false)
	h.usb.set(func(d *health) { d.broken = false })
	h.adoptDisk()
}

func (h *home) adoptDisk() {
	h.await(h.name+" has adopted its disk", func(context.Context) error {
		if h.ready() == nil {
			return nil
		}
		_, err := command(h, agent.CallAdopt, false)
		return err
	})
}

// killDisk fails every read and sync. The disk stays mounted and its names stay in the
// kernel's cache, so nothing shows until it is used.
func (h *home) killDisk() {
	h.count("disks that died while mounted", "%s", h.name)
	h.silentDamage.Store(true)
	h.usb.set(func(d *health) { d.broken = true })
}

// loosenCable kills the disk for a while. Nothing on it may be given up meanwhile.
func (h *home) loosenCable(rng random) {
	awaitSync(h.usb, rng)
	h.killDisk()
	h.outage(rng)
	h.usb.set(func(d *health) { d.broken = false })
}

// growBadSectors makes a sector of some files unreadable for good.
func (h *home) growBadSectors(rng random) {
	h.count("spells of bad sectors", "%s", h.name)
	h.damageFiles(rng, pick(rng, 1, 3, 10), (*disk).spoilSector)
}

// failReads fails some reads for a while. A gateway may take a file that fails twice for lost.
func (h *home) failReads(rng random) {
	d := h.usb
	if h.laptop != nil && h.laptop.blockDisk != nil && rng.oneIn(3) {
		d = h.laptop.blockDisk
	} else {
		h.noteDiskLoss(true)
	}
	share := pick(rng, 2, 10, 50)
	h.count("spells of read errors", "%s: one read in %d fails", d.root, share)
	defer h.world.beginIntermittent()()
	d.set(func(d *health) { d.failingReads = share })
	spell(rng)
	d.set(func(d *health) { d.failingReads = 0 })
}
