// Package duplicate notices two processes that use one key, as after a router's
// state was copied to another. Each process picks a random instance number when it
// starts. A restart changes the number once; two copies take turns.
package duplicate

import (
	"math/rand/v2"
	"slices"
	"time"
)

const (
	// minReturns is how often an earlier instance must be heard again. One delayed
	// message of a process that has since ended accounts for two.
	minReturns = 3
	remembered = 4
)

// NewInstance returns the number for a process. It is never 0, which means "unknown".
func NewInstance() uint64 { return rand.Uint64() | 1 }

// Detector watches the instances behind one key. The zero value has seen none.
type Detector struct {
	recent     []uint64 // the latest last
	returns    int
	lastReturn time.Time
}

// Observe notes a message from an instance, and reports whether several are
// running. That ends once only one has been heard for the length of window.
func (d *Detector) Observe(instance uint64, window time.Duration) bool {
	if time.Since(d.lastReturn) > window {
		d.returns = 0
	}
	i := slices.Index(d.recent, instance)
	isLatest := i >= 0 && i == len(d.recent)-1
	if instance == 0 || isLatest {
		return d.Active(window)
	}
	if i >= 0 {
		d.returns = min(d.returns+1, minReturns)
		d.lastReturn = time.Now()
		d.recent = slices.Delete(d.recent, i, i+1)
	} else if len(d.recent) == remembered {
		d.recent = slices.Delete(d.recent, 0, 1)
	}
	d.recent = append(d.recent, instance)
	return d.Active(window)
}

// Active reports whether several instances have taken turns within window.
func (d *Detector) Active(window time.Duration) bool {
	return d.returns >= minReturns && time.Since(d.lastReturn) <= window
}
