// Package spare has the decisions about spare homes, which take a slot's new blocks while
// its holder is away. The gateway and the simulator share them.
package spare

import (
	"cmp"
	"slices"
	"time"

	"github.com/porch-backup/porch/model"
)

// AwayBeats is for how many heartbeats a holder must be away before a spare steps in. Only the
// fault campaign changes it, before any gateway starts.
var AwayBeats = 60

// AwayFor is AwayBeats as a time.
func AwayFor(heartbeat time.Duration) time.Duration { return time.Duration(AwayBeats) * heartbeat }

// MaySend reports whether a spare may get a block of an archive of which so many holders
// have theirs. A recovered gateway trusts its catalogue once n-k+1 holders have listed,
// which is right only if every archive that was offsite had k blocks at holders.
func MaySend(placed, k int) bool { return placed >= k }

// Findable reports whether a recovering gateway can find a spare after the loss of any
// n-k homes. It learns of the spare from a holder that survives, so the homes that cannot
// tell it must not be able to make up k: the holders that do not name the spare when asked
// (unaware), and the spares of the slots whose holders are away.
//
// Where k is so small that spares alone make it up, nobody has to survive with them. Any
// member that is asked then names them, and so does a ticket from the spare itself.
func Findable(k, unaware, away int) bool { return unaware == 0 || unaware+away < k }

// Candidate is a member that is online, and has no block of the slot's group but for that slot's.
type Candidate struct {
	Home model.HomeID
	// HasBlocks is set if it has been this slot's spare, and still has blocks of it.
	HasBlocks bool
	// Distance is from the owner, as model.Distance gives it.
	Distance int
}

// Choose returns an owner's best candidate, or 0. It keeps a slot's blocks together, and then
// far from the owner. Among equals each owner begins after its own number, so that the
// owners of one absent holder do not all choose the same home.
func Choose(owner model.HomeID, candidates []Candidate) model.HomeID {
	if len(candidates) == 0 {
		return 0
	}
	return slices.MinFunc(candidates, func(a, b Candidate) int {
		switch {
		case a.HasBlocks && !b.HasBlocks:
			return -1
		case b.HasBlocks && !a.HasBlocks:
			return 1
		}
		return cmp.Or(cmp.Compare(b.Distance, a.Distance), cmp.Compare(a.Home-owner, b.Home-owner)) // wraps around
	}).Home
}
