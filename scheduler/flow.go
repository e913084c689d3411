// Package scheduler decides what a gateway sends next and how fast: one budget
// over all peers in each direction, which yields to the household.
//
// A transfer reads its body through a pacedReader (direction.go). Each read waits
// for a grant from the direction's token bucket (bucket.go), whose queue picks the
// next transfer by class and peer (queue.go). One goroutine, Scheduler.run, ticks
// (control.go): it counts the month's traffic, chooses the limits in force, and
// sends probes. Under Auto, the probes' delays (auto.go) and the household's other
// traffic (crosstraffic.go) set the bucket's rate.
//
// Lock order: Scheduler.mu, then tokenBucket.mu. Line's methods are called under both.
package scheduler

import "github.com/porch-backup/porch/internal/identity"

// Class is how urgent a transfer is. A lower one goes first.
type Class uint8

// The classes, in falling priority.
const (
	Restore    Class = iota // someone is waiting for their files
	Rescue                  // repair of archives that are close to being lost
	Offsite                 // the first k blocks of an archive
	Safe                    // the rest of its blocks
	Background              // audits and unhurried repair
)

// Flow describes one transfer.
type Flow struct {
	Class     Class
	Peer      identity.Key
	ForOthers bool // it serves another home's data, not this one's
}
