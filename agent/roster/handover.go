package roster

import (
	"context"
	"errors"
	"fmt"

	"github.com/porch-backup/porch/internal/units"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan/circle"
)

// callHandOver gives the role to the home that is called. It answers with a greeting from its new term.
const callHandOver wire.Call[handOver, circle.View] = "/peer/v1/hand-over"

type handOver struct {
	Mandate circle.Mandate `cbor:"1,keyasint"`
	// View has the newest of all records.
	View circle.View `cbor:"2,keyasint"`
}

// HandOver passes the role of this gateway's coordinator to another home.
func (r *Roster) HandOver(ctx context.Context, id model.HomeID) error {
	v := r.View()
	if err := v.checkOtherFriend(id); err != nil {
		return err
	}
	switch host := v.Charter().Host; {
	case host == id:
		return nil
	case host != v.Me || v.Replaced():
		return wire.Forbidden.Errorf("only home %d can hand the role over, since it coordinates; if it is gone, use `porchd take-over`", host)
	case !r.position(v).IsEligible(id):
		return wire.Conflict.Errorf("home %d is too new: the others follow only a home that has been a member for %s",
			id, units.Duration(model.Grace(v.Charter().GoneAfter)))
	}
	p := v.propose(id, circle.ByHandOver)
	mandate := circle.Mandate{Proposal: p, Ballots: []circle.Ballot{p.Vote(v.Me, r.cfg.Gateway)}}
	r.watch.offered.Store(new(p.Term()))
	defer r.watch.offered.Store(nil)
	ctx, cancel := context.WithTimeout(ctx, commandTimeout)
	defer cancel()
	greeting, err := Call(ctx, r, id, callHandOver, handOver{mandate, v.whole()})
	switch {
	case errors.Is(err, wire.Unsupported):
		return wire.Conflict.Errorf("home %d must upgrade Porch before it can take the role", id)
	case isRefusal(err):
		return err
	case err != nil:
		return fmt.Errorf("home %d does not answer, so the role stays here: %w", id, err)
	}
	r.hear(p.Gateway, greeting)
	if r.View().Charter().Host != id {
		return wire.Conflict.Errorf("home %d has not taken the role", id)
	}
	return r.awaitCoordinator(ctx)
}

func (r *Roster) serveHandOver(_ context.Context, caller model.HomeID, offer handOver) (circle.View, error) {
	if err := r.checkAble(r.View()); err != nil {
		return circle.View{}, err
	}
	p := offer.Mandate.Proposal
	err := r.update(func(v *View) error {
		if p.Term() == v.term() {
			return nil // the call was repeated
		}
		fromHost := caller == v.Charter().Host && offer.Mandate.SignedBy(caller, v.contact(caller).Key)
		forMe := p.Host == v.Me && p.Gateway == v.gateway && p.Grounds == circle.ByHandOver
		if !fromHost || !forMe || p.Parent != v.term() {
			return wire.Conflict.Errorf("home %d follows another coordinator, and cannot take the role from this one", v.Me)
		}
		v.absorb(offer.View, source{})
		v.learnAddrs(offer.View.Presence, caller, false)
		return v.begin(offer.Mandate, r.cfg.Gateway)
	})
	if err != nil {
		return circle.View{}, err
	}
	r.mu.Lock()
	r.peerLocked(caller).allegiance = allegiance{canFollow: true, term: p.Parent}
	r.mu.Unlock()
	return r.greeting(caller), nil
}
