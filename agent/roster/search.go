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

// searchGrace is how long a search goes on after its first answer. Some of those
// asked burnt with the home, and each would cost a time-out.
const searchGrace = time.Second

const searchAdvice = "if this home is the one that the others dial, run `porchd address` on this gateway, " +
	"have any friend give what it prints to `porchd call`, and try again; " +
	"otherwise ask a home of the circle for a fresh ticket, from `porchd invite`"

// homeSearch is a new gateway's search for the home that issued a warrant.
type homeSearch struct {
	*Roster
	ticket  circle.Ticket
	warrant identity.Warrant
	answers []answer
}

type answer struct {
	from identity.Key
	circle.View
}

// search asks a ticket's contacts about the home that issued w, and then those
// who share its groups, who may know of a later recovery.
func (r *Roster) search(ctx context.Context, t circle.Ticket, w identity.Warrant) (*View, circle.Member, error) {
	if err := r.View().mayEnter(t); err != nil {
		return nil, circle.Member{}, err
	}
	t = r.callers.addTo(t)
	q := &homeSearch{Roster: r, ticket: t, warrant: w}
	first := slices.Concat(t.Coordinators, t.Members)
	coordinated, err := q.ask(ctx, first)
	// In a large circle a member knows only some homes, and only some of their groups.
	unsure := false
	if !coordinated {
		holders, seekErr := r.seek(ctx, t.Members, circle.Seek{Warrant: w})
		if seekErr == nil {
			_, seekErr = q.ask(ctx, holders)
		}
		unsure = !errors.Is(seekErr, wire.NotFound)
		contactsAnswered := err == nil || wire.Answered(err)
		if unsure && seekErr != nil && contactsAnswered {
			err = seekErr // so it is too early to doubt the phrase
		}
	}
	v, m, found := q.merge()
	// Without its groups the home would seem to have no backups.
	mayLackGroups := unsure && len(v.Own()) == 0
	switch {
	case found && !mayLackGroups:
	case isRefusal(err):
		return nil, m, err
	default:
		return nil, m, wire.NotFound.Errorf("%v; %s", unreachable(first, err), searchAdvice)
	}
	second := v.coordinators()
	for _, other := range v.Others() {
		second = append(second, v.contact(other.ID))
	}
	second = slices.DeleteFunc(second, func(c wan.Contact) bool { return c.Key == m.Gateway || among(first, c.Key) })
	quick, cancel := context.WithTimeout(ctx, 3*searchGrace)
	defer cancel()
	_, _ = q.ask(quick, second) // the first answers are enough to go on
	v, m, _ = q.merge()
	return v, m, nil
}

func among(contacts []wan.Contact, key identity.Key) bool {
	return slices.ContainsFunc(contacts, func(c wan.Contact) bool { return c.Key == key })
}

// ask gathers the answers of several nodes. It reports whether one was a
// coordinator's, and returns the most telling failure.
func (q *homeSearch) ask(ctx context.Context, contacts []wan.Contact) (coordinated bool, failure error) {
	ctx, cancel := context.WithTimeout(ctx, commandTimeout)
	defer cancel()
	var (
		all sync.WaitGroup
		mu  sync.Mutex
	)
	for _, contact := range contacts {
		all.Go(func() {
			view, err := circle.CallFind.Do(ctx, q.cfg.Peer(contact), q.warrant)
			mu.Lock()
			defer mu.Unlock()
			coordinator := among(q.ticket.Coordinators, contact.Key)
			definite := err == nil || errors.Is(err, wire.NotFound)
			if coordinator && definite {
				coordinated = true
			}
			wait := searchGrace
			if coordinator {
				wait *= 4 // for a member behind a NAT, who may contradict it
			}
			if coordinator && q.warrant.Home == q.ticket.Root {
				wait = commandTimeout // it is the very gateway that is being replaced
			}
			if err == nil {
				q.answers = append(q.answers, answer{contact.Key, view})
				time.AfterFunc(wait, cancel)
			} else if !wire.Answered(failure) {
				failure = err
			}
		})
	}
	all.Wait()
	return coordinated, failure
}

// mergeInto fills a view from the answers. An old ticket leads to the old coordinator for
// ever, and that may be a stolen one. So the members' answers come first, and if they
// know the home they decide whether the coordinator's counts.
func (q *homeSearch) mergeInto(v *View) (m circle.Member, found bool) {
	for _, coordinators := range []bool{false, true} {
		for _, a := range q.answers {
			isCoordinator := among(q.ticket.Coordinators, a.from) || a.from == v.term().Gateway
			if isCoordinator != coordinators {
				continue
			}
			if coordinators && found && v.doubts(a) {
				continue
			}
			v.absorb(a.View, source{recovering: q.warrant.Home})
			speaker, _ := v.memberAt(a.from)
			v.learnAddrs(a.Presence, speaker.ID, false)
		}
		m, found = v.memberOf(q.warrant.Home)
		v.Me = m.ID
	}
	return m, found
}

// doubts reports whether an answer is from a host that has been replaced or is about to
// be, or from a coordinator with an old key.
func (v *View) doubts(a answer) bool {
	if host := v.Charter().Host; host != 0 {
		return host == v.Me || v.contact(host).Key != a.from
	}
	return slices.ContainsFunc(a.Records, func(s circle.Signed) bool {
		entry, _ := s.Read()
		return entry.Version > 0 && v.trust.Ended(entry.Record)
	})
}
