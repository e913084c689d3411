package roster

import (
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan"
	"github.com/porch-backup/porch/wan/circle"
)

// commandTimeout is how long a person's command waits for another node.
const commandTimeout = 30 * time.Second

var errNoCircle = wire.Conflict.Errorf("this gateway is in no circle; start one with `porchd invite`, or use `porchd join`")

// mayEnter allows a change of circle only while the old one has had no other
// home, and so has no blocks.
func (v *View) mayEnter(t circle.Ticket) error {
	if v.Circle != t.Circle && len(v.Members()) > 1 {
		return wire.Conflict.Errorf("this gateway is in another circle already (%s), and can be in only one; leave that, and empty the gateway with `porchd reset`", v.Circle)
	}
	return nil
}

// isRefusal reports whether the other side answered, and trying again would not help.
func isRefusal(err error) bool { return wire.Answered(err) && !errors.Is(err, wire.Unavailable) }

func unreachable(contacts []wan.Contact, err error) error {
	if wire.DiskState(err) != "" {
		return err // it did answer
	}
	var addrs []string
	for _, c := range contacts {
		addrs = append(addrs, c.Addrs...)
	}
	return wire.Unavailable.Errorf("the circle does not answer at the ticket's addresses (%s): %v", strings.Join(addrs, ", "), err)
}

// Join spends a ticket. For a member of its circle it only learns the ticket's
// addresses. wire.Unavailable means that trying again may help.
func (r *Roster) Join(ctx context.Context, t circle.Ticket) error {
	if err := r.View().mayEnter(t); err != nil {
		return err
	}
	if t.Secret == (circle.Secret{}) && r.View().Circle != t.Circle {
		return wire.Forbidden.Errorf("this ticket was made while the coordinator was away, and serves only for recovery; ask for a new one")
	}
	ctx, cancel := context.WithTimeout(ctx, commandTimeout)
	defer cancel()
	request := circle.Join{Secret: t.Secret, Report: r.cfg.Report()}
	request.Report.CanFollow = true
	err := errors.New("it names no coordinator")
	for _, contact := range t.Coordinators {
		var answer circle.View
		if err = r.bringRecords(ctx, contact, t); err == nil {
			answer, err = circle.CallJoin.Do(ctx, r.cfg.Peer(contact), request)
		}
		if err == nil {
			return r.enter(t, answer, source{coordinator: true})
		}
		if isRefusal(err) {
			return err
		}
	}
	return unreachable(t.Coordinators, err)
}

// bringRecords comes before a second join. A recovered host may never have heard of
// this home, and under a new number it would lose the way to its blocks.
func (r *Roster) bringRecords(ctx context.Context, to wan.Contact, t circle.Ticket) error {
	v := r.View()
	if v.Circle != t.Circle || v.Charter().Host == 0 || t.Secret == (circle.Secret{}) {
		return nil
	}
	all, _ := v.ahead(nil)
	own := []circle.Signed{v.records[circle.RecordID(v.Me)].Signed}
	for _, page := range slices.AppendSeq([][]circle.Signed{own}, slices.Chunk(all, circle.RestorePage)) {
		_, err := circle.CallRestore.Do(ctx, r.cfg.Peer(to), circle.Restore{Records: page, Secret: t.Secret})
		if err != nil && !isRefusal(err) {
			return err
		}
	}
	return nil
}

// enter makes the gateway the home that a view was made for.
func (r *Roster) enter(t circle.Ticket, answer circle.View, from source) error {
	err := r.update(func(v *View) error {
		if err := v.mayEnter(t); err != nil {
			return err
		}
		isFresh := v.Circle != t.Circle
		if isFresh {
			*v = *r.blank(circle.Trust{Circle: t.Circle, Root: t.Root}, nil)
		}
		v.Me = answer.You
		v.Leaving = false
		v.hints = t.Coordinators
		if err := v.absorbOnEntering(answer, from, isFresh); err != nil {
			return err
		}
		if isFresh && from.coordinator && v.Charter().Host != 0 {
			v.newcomers[v.Me] = model.Grace(v.Charter().GoneAfter)
		}
		v.learnAddrs(answer.Presence, 0, true)
		if m, _ := v.Member(v.Me); m.Gateway != v.gateway || v.records[0].Charter == nil {
			return wire.Forbidden.Errorf("the answer does not come from the circle that the ticket names")
		}
		return nil
	})
	if err == nil {
		r.mu.Lock()
		r.heard = time.Time{}
		r.fault = nil
		clear(r.peers)
		r.mu.Unlock()
		r.changed.Fire()
	}
	return err
}

// absorbOnEntering follows the answer's coordinator, unless the gateway is a member that has another.
func (v *View) absorbOnEntering(answer circle.View, from source, isFresh bool) error {
	var following circle.Following
	if answer.Following != nil {
		following = *answer.Following
	}
	switch {
	case following.Mandates.Term() == v.term():
		v.absorb(answer, from)
	case !isFresh && from.recovering.IsZero():
		return wire.Conflict.Errorf("this home follows another coordinator than the ticket's; to change that, use `porchd follow` with a home that has the other")
	default:
		if err := v.switchTo(following.Mandates, answer, from); err != nil {
			return wire.Forbidden.Errorf("the answer does not come from the circle that the ticket names: %v", err)
		}
	}
	if !from.recovering.IsZero() {
		v.keepAllUnmerged(following.Unmerged)
		v.rebuildOverlay()
	}
	return nil
}

// Invite asks the coordinator for a ticket. If none answers it is wire.Unavailable.
func (r *Roster) Invite(ctx context.Context, request circle.Invite) (string, error) {
	v := r.View()
	if v.Circle.IsZero() {
		return "", errNoCircle
	}
	ctx, cancel := context.WithTimeout(ctx, commandTimeout)
	defer cancel()
	ticket, err := callCoordinator(ctx, r, circle.CallInvite, request)
	if err == nil || isRefusal(err) {
		return ticket, err
	}
	if wire.DiskState(err) != "" {
		return "", err
	}
	return "", wire.Unavailable.Errorf("the coordinator does not answer: %v", err)
}

// Address returns a ticket that admits nobody but leads to the circle, through
// the homes that are there now. It is "" outside a circle.
func (r *Roster) Address() string {
	v := r.View()
	if v.Circle.IsZero() {
		return ""
	}
	t := circle.Ticket{Circle: v.Circle, Root: v.Root(), Coordinators: v.coordinators()}
	t.Coordinators = t.Coordinators[:min(len(t.Coordinators), circle.TicketCoordinators)]
	if v.Charter().Host != v.Me {
		t.Members = []wan.Contact{{Key: v.gateway, Addrs: r.cfg.Report().Addrs}}
	}
	for _, m := range v.Others() {
		if m.ID != v.Charter().Host && r.Online(m.ID) {
			t.Members = append(t.Members, v.contact(m.ID))
		}
	}
	return t.String()
}

// Leave asks the circle to hand this home's slots on, or to stop doing so.
func (r *Roster) Leave(leaving bool) error {
	return r.update(func(v *View) error {
		if v.Circle.IsZero() {
			return errNoCircle
		}
		if leaving && v.Charter().Host == v.Me {
			return wire.Conflict.Errorf("this gateway coordinates its circle; pass the role on with `porchd hand-over HOME`, and then leave")
		}
		v.Leaving = leaving
		return nil
	})
}
