package coordinator

import (
	"hash/maphash"
	"math"
	"net/netip"
	"time"

	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/quota"
	"github.com/porch-backup/porch/internal/wire"
)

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
	// requestTimeout is the time for sending a request, and for reading its answer.
	requestTimeout = 30 * time.Second
)

// rateLimit allows a burst, and then one more in every so many units of time.
type rateLimit struct{ burst, every int }

// The limits on one home. Their unit is the heartbeat period.
var (
	editLimit       = rateLimit{16, 10} // changes of its name, location and standing
	addressLimit    = rateLimit{32, 5}  // changes of its addresses
	saveLimit       = rateLimit{16, 10} // writes of its history
	recoveryLimit   = rateLimit{8, 10}
	newGroupLimit   = rateLimit{32, 60}
	salvageLimit    = rateLimit{128, 60} // records of an earlier term that it brings
	strayOwnerLimit = rateLimit{32, 60}  // homes that it learns of by claiming to have their blocks
)

// The limits on calls. Their unit is callLimiter.unit.
var (
	callLimit    = rateLimit{128, 1} // a member's calls
	refusalLimit = rateLimit{64, 4}  // refused calls of the strangers at one address
)

// homeBuckets has one home's bucket for each of its limits.
type homeBuckets struct {
	calls, edits, addresses, saves, recoveries, newGroups, salvages, strayOwners tokenBucket
}

// tokenBucket tracks the use of one rateLimit. It stores only the time at which it
// will be full again, so its zero value is a full bucket.
type tokenBucket struct{ fullAt time.Time }

func (b *tokenBucket) empty(limit rateLimit, unit time.Duration) bool {
	return time.Until(b.fullAt) > time.Duration(limit.burst-1)*time.Duration(limit.every)*unit
}

// take uses a token, and reports whether there was one.
func (b *tokenBucket) take(limit rateLimit, unit time.Duration) bool {
	if b.empty(limit, unit) {
		return false
	}
	b.fullAt = time.Now().Add(max(time.Until(b.fullAt), 0) + time.Duration(limit.every)*unit)
	return true
}

// untilHalfFull returns the time until the bucket has half of its burst again.
func (b *tokenBucket) untilHalfFull(limit rateLimit, unit time.Duration) time.Duration {
	return max(time.Until(b.fullAt), 0) - time.Duration(limit.burst/2)*time.Duration(limit.every)*unit
}

// callLimiter limits calls before their requests are read.
type callLimiter struct {
	state    *state
	underWay quota.Pool[identity.Key]
	// A stranger's key costs nothing, so its refusals count against its address.
	// Addresses hash into a fixed number of buckets, so that they cost no memory
	// either. state.mu guards them.
	refused [1024]tokenBucket
}

func newCallLimiter(s *state) *callLimiter {
	// The transport bounds the number of keys.
	return &callLimiter{state: s, underWay: quota.Pool[identity.Key]{All: math.MaxInt, Each: maxUnderWay}}
}

func (l *callLimiter) unit() time.Duration { return min(l.state.period()/32, 250*time.Millisecond) }

func (l *callLimiter) bucketAt(from netip.AddrPort) *tokenBucket {
	addr := from.Addr().Unmap()
	network, _ := addr.Prefix(min(addr.BitLen(), 56)) // a home has many IPv6 addresses
	return &l.refused[maphash.Comparable(hashSeed, network)%uint64(len(l.refused))]
}

// allow counts a call, and returns an error if it is one too many.
func (l *callLimiter) allow(caller identity.Key, from netip.AddrPort) error {
	l.state.mu.Lock()
	defer l.state.mu.Unlock()
	if h := l.state.byGateway[caller]; h != nil {
		if !h.buckets.calls.take(callLimit, l.unit()) {
			return wire.Unavailable.Errorf("this gateway calls its coordinator too often")
		}
		return nil
	}
	if !l.state.isCoordinator(caller) && l.bucketAt(from).empty(refusalLimit, l.unit()) {
		return wire.Unavailable.Errorf("too many calls from this address were refused; try again in a minute")
	}
	return nil
}

// countRefusal charges a stranger's refused call to its address.
func (l *callLimiter) countRefusal(caller identity.Key, from netip.AddrPort) {
	l.state.mu.Lock()
	defer l.state.mu.Unlock()
	if l.state.byGateway[caller] == nil {
		l.bucketAt(from).take(refusalLimit, l.unit())
	}
}

// minHold is how long to hold a home's heartbeat at least. With that, a gateway that
// calls again after each answer stays within its limit however much news there is.
func (l *callLimiter) minHold(h *home) time.Duration {
	l.state.mu.Lock()
	defer l.state.mu.Unlock()
	return h.buckets.calls.untilHalfFull(callLimit, l.unit())
}
