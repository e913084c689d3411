package roster

import (
	"bytes"
	"context"
	"crypto/sha256"
	"slices"
	"time"

	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan/circle"
	"github.com/porch-backup/porch/wan/peer"
)

// A greeting carries some kilobytes of records, which seldom change while no coordinator
// answers. So homes ask each other for a summary, and greet only when there is news.

// callSummary asks a home what its greeting would say.
const callSummary wire.Call[wire.None, summary] = "/peer/v1/summary"

// summary stands for a greeting.
type summary struct {
	// Digest covers all but who is online, and changes when the speaker restarts.
	Digest greetingDigest `cbor:"1,keyasint"`
	Online []model.HomeID `cbor:"2,keyasint,omitempty"`
}

type greetingDigest [16]byte

// lastGreeting is what two homes had to say when they last greeted.
type lastGreeting struct {
	mine, theirs greetingDigest
	at           time.Time
}

const (
	// regreetBeats is how often homes greet although they have no news.
	regreetBeats = 120
	// After briefOutageBeats without a coordinator, rounds come only every slowRoundBeats.
	// A home that returns does not wait for one: it calls the others.
	briefOutageBeats = 10
	slowRoundBeats   = 3
)

// roundPeriodLocked returns the time between two rounds of runWithoutCoordinator.
func (r *Roster) roundPeriodLocked(v *View) time.Duration {
	if r.fault != nil && time.Since(r.faultSince) > briefOutageBeats*v.Heartbeat() {
		return slowRoundBeats * v.Heartbeat()
	}
	return v.Heartbeat()
}

func (r *Roster) roundPeriod() time.Duration {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.roundPeriodLocked(r.View())
}

// peerTimeoutLocked is how long a home may go unheard, without a coordinator, and still
// count as there.
func (r *Roster) peerTimeoutLocked(v *View) time.Duration {
	return v.presenceTimeout() + r.roundPeriodLocked(v) - v.Heartbeat()
}

func (r *Roster) summarize(to model.HomeID) (s summary) {
	g := r.greeting(to)
	for i, p := range g.Presence {
		if p.Online {
			s.Online = append(s.Online, p.Home)
		}
		g.Presence[i].Online = false
	}
	slices.SortFunc(g.Records, func(a, b circle.Signed) int { return bytes.Compare(a.Body, b.Body) })
	sum := sha256.Sum256(slices.Concat(wire.Encode(r.instance), wire.Encode(g)))
	copy(s.Digest[:], sum[:])
	return s
}

func (r *Roster) serveSummary(_ context.Context, caller model.HomeID, _ wire.None) (summary, error) {
	return r.summarize(caller), nil
}

// checkOn finds out whether a home is there, and greets it if either has news.
func (r *Roster) checkOn(ctx context.Context, id model.HomeID) error {
	asking, cancel := context.WithTimeout(ctx, peer.Stall)
	defer cancel()
	theirs, err := callSummary.Do(asking, dialer{r, id, false}, wire.None{})
	if wire.Answered(err) {
		return r.greet(ctx, id) // it runs 0.1.0, or does not know this gateway
	}
	if err != nil {
		return err
	}
	now := lastGreeting{mine: r.summarize(id).Digest, theirs: theirs.Digest, at: time.Now()}
	r.mu.Lock()
	last := r.peerLocked(id).greeted
	r.mu.Unlock()
	noNews := last.mine == now.mine && last.theirs == now.theirs
	if noNews && time.Since(last.at) < regreetBeats*r.View().Heartbeat() {
		var presence []circle.Presence
		for _, home := range theirs.Online {
			presence = append(presence, circle.Presence{Home: home, Online: true})
		}
		r.trustPresence(id, presence)
		return nil
	}
	if err := r.greet(ctx, id); err != nil {
		return err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.peerLocked(id).greeted = now
	return nil
}
