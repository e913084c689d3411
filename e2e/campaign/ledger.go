//go:build linux

package main

import (
	"slices"
	"sync"

	"github.com/porch-backup/porch/companion/snapshot"
	"github.com/porch-backup/porch/internal/archive"
)

// promise is an acknowledged snapshot.
type promise struct {
	name  archive.Name
	files files
	safe  bool
}

func (p promise) id() string { return snapshot.ID(p.name) }

// ledger is the rule: it has the snapshots that must restore.
type ledger struct {
	mu   sync.Mutex
	owed []promise
	// While the gateway's disk may have rot that nobody has found, a backup can
	// count on an archive that is bad, and so is owed nothing.
	rotten bool
	// harms counts the losses of that disk.
	harms int
}

func (l *ledger) acknowledge(name archive.Name, f files) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if !l.rotten {
		l.owed = append(l.owed, promise{name: name, files: f})
	}
}

// forget gives up some snapshots, but never the newest.
func (l *ledger) forget(luck dice) (names []archive.Name) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for i := len(l.owed) - 2; i >= 0; i-- {
		if luck.oneIn(2) {
			names, l.owed = append(names, l.owed[i].name), slices.Delete(l.owed, i, i+1)
		}
	}
	return names
}

// mark is taken before a look at the stages, so that one from before a loss is not believed after it.
func (l *ledger) mark() int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.harms
}

func (l *ledger) noteSafe(mark int, safe func(archive.Name) bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for i := range l.owed {
		l.owed[i].safe = l.owed[i].safe || mark == l.harms && safe(l.owed[i].name)
	}
}

// harm says that the gateway's disk has not survived, and excuses what was not safe.
func (l *ledger) harm(rot bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.harms, l.rotten = l.harms+1, l.rotten || rot
	l.owed = slices.DeleteFunc(l.owed, func(p promise) bool { return !p.safe })
}

func (l *ledger) heal() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.rotten = false
}

func (l *ledger) promises() []promise {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.Clone(l.owed)
}
