// Package scheduler decides what a gateway sends next and how fast: one budget
// over all peers in each direction, which yields to the household.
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
