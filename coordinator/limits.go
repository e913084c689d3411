package coordinator

import "time"

// What one member can make a coordinator keep.
const (
	maxAddrs = 8
	maxText  = 255
	// maxBytes and maxBlocks bound the figures of one home, so that no sum overflows.
	maxBytes  = 1 << 46
	maxBlocks = 1 << 24
	// maxGroups bounds an owner's open groups, and maxBarred the holders that it can
	// have turned out of one.
	maxGroups = 64
	maxBarred = 32
	// maxTickets bounds the tickets that a member has on record.
	maxTickets = 256
	// maxDeparted is how many removed homes a small circle has on record.
	maxDeparted = 256
)

// What callers can make it do at once.
const (
	maxRequest    = 256 << 10
	maxUnderWay   = 8 // for each key
	maxApplicants = 1024
	// requestPatience is the time for sending a request, and for reading its answer.
	requestPatience = 30 * time.Second
)

// ration allows a burst, and then one more in every so many units of time.
type ration struct{ burst, every int }

// The rations of one home, in heartbeats.
var (
	edits      = ration{16, 10} // of its name, location and standing
	moves      = ration{32, 5}  // of its addresses
	saves      = ration{16, 10} // of its history
	recoveries = ration{8, 10}
	newGroups  = ration{32, 60}
	salvages   = ration{128, 60} // records of an earlier term that it brings
	strays     = ration{32, 60}  // homes that it learns of by claiming to have their blocks
)

// The rations of calls, in units of callUnit: a member's, and the refused ones of the
// strangers at one address.
var (
	calls    = ration{128, 1}
	refusals = ration{64, 4}
)

func (c *Coordinator) callUnit() time.Duration { return min(c.period()/32, 250*time.Millisecond) }

// share is what a home has used of its rations.
type share struct{ calls, edits, moves, saves, recoveries, groups, salvages, strays allowance }

// allowance is a ration in use. Its zero value is whole.
type allowance struct{ wholeAt time.Time }

func (a *allowance) spent(r ration, unit time.Duration) bool {
	return time.Until(a.wholeAt) > time.Duration(r.burst-1)*time.Duration(r.every)*unit
}

// take uses one, and reports whether there was one.
func (a *allowance) take(r ration, unit time.Duration) bool {
	if a.spent(r, unit) {
		return false
	}
	a.wholeAt = time.Now().Add(max(time.Until(a.wholeAt), 0) + time.Duration(r.every)*unit)
	return true
}

// untilHalf returns the time until half of the ration is there again.
func (a *allowance) untilHalf(r ration, unit time.Duration) time.Duration {
	return max(time.Until(a.wholeAt), 0) - time.Duration(r.burst/2)*time.Duration(r.every)*unit
}
