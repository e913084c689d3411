package page

import (
	"fmt"
	"maps"
	"net/http"
	"net/netip"
	"sync"
	"time"

	"github.com/porch-backup/porch/internal/wire"
)

// An address has five wrong guesses and then one a minute. Anyone on a LAN can
// take new addresses, so all together have thirty and then one every 15 s.
var (
	eachAddress  = guessLimit{burst: 5, every: time.Minute}
	allAddresses = guessLimit{burst: 30, every: 15 * time.Second}
)

// guessLimit is a token bucket whose whole state is the time at which it is full again.
type guessLimit struct {
	burst int
	every time.Duration
}

// wait returns how long until the next guess is allowed.
func (a guessLimit) wait(fullAt time.Time) time.Duration {
	return max(0, time.Until(fullAt)) - time.Duration(a.burst-1)*a.every
}

// charge counts a wrong guess, and returns the bucket's new state.
func (a guessLimit) charge(fullAt time.Time) time.Time {
	return time.Now().Add(max(0, time.Until(fullAt)) + a.every)
}

// Throttle limits guesses at a password. Its zero value is ready.
type Throttle struct {
	mu   sync.Mutex
	all  time.Time
	each map[netip.Addr]time.Time // no larger than allAddresses lets it grow
}

// ErrWrong is the refusal of a guess.
var ErrWrong = wire.Stranger.Errorf("that is not the password")

// tooSoon is the seconds until the next guess.
type tooSoon int

func (s tooSoon) Error() string {
	return fmt.Sprintf("too many wrong passwords; try again in %d seconds", int(s))
}
func (tooSoon) Unwrap() error { return wire.Code(http.StatusTooManyRequests) }

// Try calls right, unless the caller has guessed wrong too often, and returns
// nil if it says yes. Calls take turns, so only one hash is ever in memory.
func (t *Throttle) Try(r *http.Request, right func() bool) error {
	from, _ := netip.ParseAddrPort(r.RemoteAddr) // callers without an address share the zero one
	addr := from.Addr().Unmap()
	t.mu.Lock()
	defer t.mu.Unlock()
	wait := max(eachAddress.wait(t.each[addr]), allAddresses.wait(t.all))
	if wait > 0 {
		return tooSoon(wait/time.Second + 1)
	}
	if right() {
		return nil
	}
	if t.each == nil {
		t.each = map[netip.Addr]time.Time{}
	}
	maps.DeleteFunc(t.each, func(_ netip.Addr, fullAt time.Time) bool { return time.Until(fullAt) <= 0 })
	t.each[addr] = eachAddress.charge(t.each[addr])
	t.all = allAddresses.charge(t.all)
	return ErrWrong
}
