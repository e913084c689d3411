package roster

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/wan"
	"github.com/porch-backup/porch/wan/circle"
)

// stragglers is how long a search goes on after its first answer. Some of those
// asked burnt with the home, and each would cost a time-out.
const stragglers = time.Second

// search asks a ticket's contacts about the home that issued w, and then those
// who share its groups, who may know of a later recovery.
func (r *Roster) search(ctx context.Context, t circle.Ticket, w identity.Warrant) (*View, circle.Member, error) {
	if err := r.View().mayEnter(t); err != nil {
		return nil, circle.Member{}, err
	}
	v := r.blank(circle.Trust{Circle: t.Circle, Root: t.Root}, t.Coordinators)
	first := slices.Concat(t.Coordinators, t.Members)
	coordinated, err := r.ask(ctx, v, first, w)
	// In a large circle a member knows only some homes, and only some of their groups.
	unsure := false
	if !coordinated {
		holders, lost := r.seek(ctx, t.Members, circle.Seek{Warrant: w})
		if lost == nil {
			_, lost = r.ask(ctx, v, holders, w)
		}
		if unsure = !errors.Is(lost, wire.NotFound); unsure && lost != nil && (err == nil || wire.Answered(err)) {
			err = lost // so it is too early to doubt the phrase
		}
	}
	m, found := v.memberOf(w.Home)
	// Without its groups the home would seem to have no backups.
	v.Me = m.ID
	found = found && (!unsure || len(v.Own()) > 0)
	switch {
	case found:
	case wire.Answered(err) && !errors.Is(err, wire.Unavailable):
		return nil, m, err
	default:
		return nil, m, wire.NotFound.Errorf("%v; ask a home of the circle for a fresh ticket, from `porchd invite`", unreachable(first, err))
	}
	second := v.coordinators()
	for _, other := range v.Others() {
		second = append(second, v.contact(other.ID))
	}
	second = slices.DeleteFunc(second, func(c wan.Contact) bool {
		return c.Key == m.Gateway || slices.ContainsFunc(first, func(asked wan.Contact) bool { return asked.Key == c.Key })
	})
	quick, cancel := context.WithTimeout(ctx, 3*stragglers)
	defer cancel()
	_, _ = r.ask(quick, v, second, w) // the first answers are enough to go on
	m, _ = v.Member(m.ID)
	return v, m, nil
}

// ask merges the answers of several nodes into v. It reports whether one was a
// coordinator's, and returns the most telling failure.
func (r *Roster) ask(ctx context.Context, v *View, contacts []wan.Contact, w identity.Warrant) (coordinated bool, failure error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	var (
		all sync.WaitGroup
		mu  sync.Mutex
	)
	for _, contact := range contacts {
		all.Go(func() {
			answer, err := circle.CallFind.Do(ctx, r.cfg.Peer(contact), w)
			mu.Lock()
			defer mu.Unlock()
			if err == nil || errors.Is(err, wire.NotFound) {
				coordinated = coordinated || slices.ContainsFunc(v.hints, func(c wan.Contact) bool { return c.Key == contact.Key })
			}
			if err != nil {
				if !wire.Answered(failure) {
					failure = err
				}
				return
			}
			v.absorb(answer, source{recovering: w.Home})
			speaker, _ := v.memberAt(contact.Key)
			v.learnAddrs(answer.Presence, speaker.ID, false)
			time.AfterFunc(stragglers, cancel)
		})
	}
	all.Wait()
	return coordinated, failure
}

// Locate returns the generation with which this gateway would succeed the one
// that the probe's home has now.
func (r *Roster) Locate(ctx context.Context, t circle.Ticket, probe identity.Warrant) (uint32, error) {
	_, m, err := r.search(ctx, t, probe)
	if m.Gateway == r.cfg.Gateway.Key() {
		return m.Generation(), err
	}
	return m.Generation() + 1, err
}

// Succeed makes this gateway take the place of its home's old one. commit runs
// when the circle has been found, and must make the warrant durable.
func (r *Roster) Succeed(ctx context.Context, t circle.Ticket, w identity.Warrant, commit func() error) error {
	v, m, err := r.search(ctx, t, w)
	if err != nil {
		return err
	}
	if m.Succeeded(w).Gateway != r.cfg.Gateway.Key() {
		return wire.Conflict.Errorf("the home was recovered to another gateway just now; run the command again to take its place")
	}
	if mine := r.View(); mine.Circle == t.Circle && mine.Charter().Host == mine.Me && mine.Me != m.ID {
		return wire.Conflict.Errorf("this gateway coordinates the circle, and cannot become another home's; recover to a new one")
	}
	found := v.whole()
	found.Successions = append(found.Successions, circle.Accept(r.cfg.Gateway, m.ID, w))
	if err := r.enter(t, found, source{recovering: w.Home}); err != nil {
		return err
	}
	if err := commit(); err != nil {
		return err
	}
	// The old gateway may be a stolen one, so the holders hear of this at once.
	quick, cancel := context.WithTimeout(ctx, 2*stragglers)
	defer cancel()
	r.greetEach(quick, func(circle.Member) bool { return true })
	return nil
}
