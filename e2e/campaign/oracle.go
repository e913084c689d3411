//go:build linux

package main

import (
	"slices"
	"sync"

	"github.com/porch-backup/porch/companion/snapshot"
	"github.com/porch-backup/porch/internal/archive"
)

// expectedSnapshot is an acknowledged snapshot.
type expectedSnapshot struct {
	name  archive.Name
	files files
	safe  bool
}

func (p expectedSnapshot) id() string { return snapshot.ID(p.name) }

// oracle is the test oracle: it lists the snapshots that must restore.
type oracle struct {
	mu        sync.Mutex
	snapshots []expectedSnapshot
	// While the gateway's disk may have rot that nobody has found, a backup can
	// count on an archive that is bad, so it is not expected to restore.
	undetectedRot bool
	// diskLosses counts the losses of that disk.
	diskLosses int
}

func (o *oracle) acknowledge(name archive.Name, f files) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if !o.undetectedRot {
		o.snapshots = append(o.snapshots, expectedSnapshot{name: name, files: f})
	}
}

// forget gives up some snapshots, but never the newest.
func (o *oracle) forget(rng random) (names []archive.Name) {
	o.mu.Lock()
	defer o.mu.Unlock()
	for i := len(o.snapshots) - 2; i >= 0; i-- {
		if rng.oneIn(2) {
			names = append(names, o.snapshots[i].name)
			o.snapshots = slices.Delete(o.snapshots, i, i+1)
		}
	}
	return names
}

// lossCount is read before the stages are, so that noteSafe can ignore stages from before a loss.
func (o *oracle) lossCount() int {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.diskLosses
}

// noteSafe records which snapshots are safe, unless the disk was lost since lossCount returned mark.
func (o *oracle) noteSafe(mark int, safe func(archive.Name) bool) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if mark != o.diskLosses {
		return
	}
	for i := range o.snapshots {
		o.snapshots[i].safe = o.snapshots[i].safe || safe(o.snapshots[i].name)
	}
}

// noteDiskLoss records that the gateway's disk lost data. Snapshots that were not yet safe need no longer restore.
func (o *oracle) noteDiskLoss(rot bool) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.diskLosses++
	o.undetectedRot = o.undetectedRot || rot
	o.snapshots = slices.DeleteFunc(o.snapshots, func(p expectedSnapshot) bool { return !p.safe })
}

func (o *oracle) noteRotFound() {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.undetectedRot = false
}

// isSafe reports whether an archive is a snapshot that has been safe.
func (o *oracle) isSafe(name archive.Name) bool {
	return slices.ContainsFunc(o.expected(), func(p expectedSnapshot) bool { return p.name == name && p.safe })
}

func (o *oracle) expected() []expectedSnapshot {
	o.mu.Lock()
	defer o.mu.Unlock()
	return slices.Clone(o.snapshots)
}
