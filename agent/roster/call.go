package roster

import (
	"context"
	"errors"
	"slices"
	"strings"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/wake"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan"
	"github.com/porch-backup/porch/wan/circle"
	"github.com/porch-backup/porch/wan/peer"
)

// When the only home that can be dialled moves, it cannot reach the others and they do not
// know where it is. A person carries its address to one friend, whose gateway calls it:
//
//  1. The friend's gateway dials in. If the other is a new gateway, it goes on doing so,
//     which keeps its own NAT open for the recovery (called.go).
//  2. Once the other is a member, the two greet.
//  3. The friend's gateway passes the address to each other home, which does the same.

// callPassOn asks a member to call an address.
const callPassOn wire.Call[address, wire.None] = "/peer/v1/pass-on"

const (
	// recoveryWait is how long a new gateway is called, for its home to be recovered.
	recoveryWait = 24 * time.Hour
	// passOnTime is how long the other homes are tried. Two NATs open only when both homes
	// send at about the same time, and the other home tries every few heartbeats.
	passOnTime = 30 * time.Minute
	// maxCallPeriod is well within the 30 s after which a NAT may forget.
	maxCallPeriod = 10 * time.Second
	// maxOutgoingCalls is for this household's calls, and again for those passed on to it.
	maxOutgoingCalls = 4
)

// outgoingCall is an address that is being called. After it is added, only followCalls changes it.
type outgoingCall struct {
	address  address
	passedOn bool // by another home
	until    time.Time
	greeted  bool
	told     map[model.HomeID]bool
}

type outgoingCalls struct {
	mu    sync.Mutex
	calls []*outgoingCall // oldest first
	added wake.Signal
}

// add replaces any call to the same gateway. Another home's word replaces only its like,
// and only with a new address, so that passing on comes to an end.
func (o *outgoingCalls) add(a address, passedOn bool, lasting time.Duration) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if i := slices.IndexFunc(o.calls, func(c *outgoingCall) bool { return c.address.Gateway == a.Gateway }); i >= 0 {
		old := o.calls[i]
		isNews := old.passedOn && !slices.Equal(old.address.Addrs, a.Addrs)
		if passedOn && !isNews {
			return
		}
		o.calls = slices.Delete(o.calls, i, i+1)
	}
	alike := slices.DeleteFunc(slices.Clone(o.calls), func(c *outgoingCall) bool { return c.passedOn != passedOn })
	if len(alike) >= maxOutgoingCalls {
		o.calls = slices.DeleteFunc(o.calls, func(c *outgoingCall) bool { return c == alike[0] })
	}
	o.calls = append(o.calls, &outgoingCall{address: a, passedOn: passedOn, until: time.Now().Add(lasting), told: map[model.HomeID]bool{}})
	o.added.Fire()
}

func (o *outgoingCalls) current() []*outgoingCall {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.calls = slices.DeleteFunc(o.calls, func(c *outgoingCall) bool { return time.Now().After(c.until) })
	return slices.Clone(o.calls)
}

// CallAddress dials the gateway whose address is in a text, and has the rest of the circle
// follow. It returns that gateway's home, or 0 for a new gateway, which can now be recovered to.
func (r *Roster) CallAddress(ctx context.Context, text string) (model.HomeID, error) {
	a, err := parseAddress(text)
	switch {
	case err != nil:
		return 0, err
	case a.Gateway == r.cfg.Gateway.Key():
		return 0, wire.Invalid.Errorf("that is this gateway's own address; send it to a friend in the circle, who gives it to `porchd call`")
	case r.View().Circle.IsZero():
		return 0, wire.Conflict.Errorf("this gateway is in no circle; the call must come from a friend's, so send them what `porchd address` prints here")
	}
	ctx, cancel := context.WithTimeout(ctx, commandTimeout)
	defer cancel()
	// A link to the old address may have to time out first.
	home, err := r.dialIn(ctx, a)
	for tries := 1; tries < 3 && err != nil && !wire.Answered(err) && wake.Wait(ctx, time.Second); tries++ {
		home, err = r.dialIn(ctx, a)
	}
	switch {
	case err == nil:
		r.outgoing.add(a, false, recoveryWait)
		return home, nil
	case wire.Answered(err):
		return 0, err
	case errors.Is(err, identity.ErrWrongKey):
		return 0, wire.NotFound.Errorf("another gateway answers at that address; ask the other home to run `porchd address` again")
	}
	return 0, wire.Unavailable.Errorf("nothing answers at %s; ask the other home to check that its gateway is on and that "+
		"its router forwards that UDP port, and then to run `porchd address` again", strings.Join(a.Addrs, ", "))
}

// dialIn calls a gateway once, and greets it if it is a member's. It returns 0 for one
// that has yet to be recovered to.
func (r *Roster) dialIn(ctx context.Context, a address) (model.HomeID, error) {
	ctx, cancel := context.WithTimeout(ctx, peer.Stall)
	defer cancel()
	answer, err := callDialIn.Do(ctx, r.cfg.Peer(a.contact()), dialInRequest{Token: a.Token, Circle: r.View().Circle})
	if err != nil || !answer.Joined {
		return 0, err
	}
	// Nothing of the circle is told to a gateway before it has proved to be a member.
	m, known := r.hear(a.Gateway, answer.Greeting)
	if !known {
		return 0, wire.Forbidden.Errorf("that gateway is not known here as a home of the circle, or has been replaced; another friend's gateway may know it")
	}
	return m.ID, r.greetAt(ctx, m.ID, a.contact())
}

// greetAt greets a home at once, however lately it has failed to answer.
func (r *Roster) greetAt(ctx context.Context, id model.HomeID, at wan.Contact) error {
	answer, err := peer.CallGreet.Do(ctx, r.cfg.Peer(at), r.greeting(id))
	if err == nil {
		r.hear(at.Key, answer)
		r.noteAnswer(id, nil)
	}
	return err
}

func (r *Roster) servePassOn(_ context.Context, _ model.HomeID, a address) (wire.None, error) {
	if !a.valid() {
		return wire.None{}, wire.Invalid.Errorf("that is no address")
	}
	if a.Gateway != r.cfg.Gateway.Key() {
		r.outgoing.add(a, true, passOnTime)
	}
	return wire.None{}, nil
}

// followCalls carries the calls on, until ctx ends.
func (r *Roster) followCalls(ctx context.Context) {
	for {
		added := r.outgoing.added.Next()
		pause := time.Hour
		var all sync.WaitGroup
		for _, call := range r.outgoing.current() {
			pause = min(max(r.View().Heartbeat(), time.Second), maxCallPeriod)
			all.Go(func() { r.advance(ctx, call) })
		}
		all.Wait()
		if !wake.Wait(ctx, pause, added) {
			return
		}
	}
}

// advance takes a call's next step.
func (r *Roster) advance(ctx context.Context, call *outgoingCall) {
	if !call.greeted {
		home, err := r.dialIn(ctx, call.address)
		if err != nil || home == 0 {
			return
		}
		r.cfg.Log.Info().Uint32("home", uint32(home)).Msg("a call has reached a home")
		call.greeted = true
		call.until = time.Now().Add(passOnTime)
	}
	v := r.View()
	if v.Charter().Host == 0 && r.Standing().Coordinated {
		return // a standalone coordinator tells everybody
	}
	homes := slices.DeleteFunc(v.Others(), func(m circle.Member) bool {
		return m.Revoked || m.Gateway == call.address.Gateway || call.told[m.ID]
	})
	told := make([]bool, len(homes))
	var all errgroup.Group
	all.SetLimit(8)
	for i, m := range homes {
		all.Go(func() error {
			told[i] = r.passOn(ctx, m.ID, call.address)
			return nil
		})
	}
	_ = all.Wait() // a home that was not told is tried again
	for i, m := range homes {
		call.told[m.ID] = told[i]
	}
}

// passOn reports whether a home has answered. A 0.1.0 home knows no calls, and learns
// what it can from the greeting.
func (r *Roster) passOn(ctx context.Context, id model.HomeID, a address) bool {
	ctx, cancel := context.WithTimeout(ctx, maxCallPeriod)
	defer cancel()
	contact := r.View().contact(id)
	err := r.greetAt(ctx, id, contact)
	if err == nil {
		_, err = callPassOn.Do(ctx, r.cfg.Peer(contact), a)
	}
	return err == nil || wire.Answered(err)
}

// findMembers has a coordinating gateway that nobody calls check on the others. Its own
// heartbeats get through, so it would never notice that its address has changed.
func (r *Roster) findMembers(ctx context.Context) {
	var duplicatedAt time.Time
	for wake.Wait(ctx, slowRoundBeats*r.View().Heartbeat()) {
		v := r.View()
		standing := r.Standing()
		alone := standing.Coordinated && standing.Online == 0
		// A copy of the gateway is alone too, and must not draw the members back and forth.
		if standing.Duplicated {
			duplicatedAt = time.Now()
		}
		mayBeCopy := time.Since(duplicatedAt) < regreetBeats*v.Heartbeat()
		if v.Charter().Host == v.Me && alone && !mayBeCopy {
			r.greetEach(ctx, func(m circle.Member) bool { return m.Standing != model.Removed && !m.Revoked })
		}
	}
}
