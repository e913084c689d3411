package roster

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"time"

	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/wan"
	"github.com/porch-backup/porch/wan/circle"
)

// masters is where the gateway stands among several coordinators.
type masters struct {
	// wanted is tried first: the one that answered last, or that it named.
	wanted, answered identity.Key
	moved            time.Time
	failed           map[identity.Key]time.Time
}

// avoidBeats is how long a coordinator that failed is left alone, even if another
// says that it is there. It may be only this gateway that cannot reach it.
const avoidBeats = 5

func (m *masters) avoids(key identity.Key, v *View) bool {
	at, failed := m.failed[key]
	return failed && time.Since(at) < avoidBeats*v.Heartbeat()
}

// advise follows a coordinator's word on who the master is. Two that disagree
// can move the gateway only once a heartbeat.
func (m *masters) advise(master *identity.Key, v *View) {
	if master != nil && !m.avoids(*master, v) && time.Since(m.moved) > v.Heartbeat() {
		m.wanted = *master
		m.moved = time.Now()
	}
}

// coordinators returns them in the order in which to try them now.
func (r *Roster) coordinators() []wan.Contact {
	v := r.View()
	contacts := v.coordinators()
	r.mu.Lock()
	defer r.mu.Unlock()
	class := func(c wan.Contact) int {
		switch {
		case r.masters.avoids(c.Key, v):
			return 2
		case c.Key != r.masters.wanted:
			return 1
		}
		return 0
	}
	slices.SortStableFunc(contacts, func(a, b wan.Contact) int { return class(a) - class(b) })
	return contacts
}

// eachCoordinator tries the coordinators until one answers. more says whether
// another is left to try.
func (r *Roster) eachCoordinator(ctx context.Context, try func(to wan.Contact, more bool) error) error {
	err := errNoCircle
	contacts := r.coordinators()
	for i, contact := range contacts {
		err = try(contact, i+1 < len(contacts))
		if ctx.Err() != nil {
			break
		}
		answered := err == nil || isRefusal(err)
		r.mu.Lock()
		if answered {
			r.masters.wanted = contact.Key
			r.masters.answered = contact.Key
			delete(r.masters.failed, contact.Key)
		} else {
			r.masters.failed[contact.Key] = time.Now()
		}
		r.mu.Unlock()
		if answered {
			break
		}
	}
	return err
}

func callCoordinator[Request, Answer any](ctx context.Context, r *Roster, call wire.Call[Request, Answer], request Request) (answer Answer, err error) {
	err = r.eachCoordinator(ctx, func(to wan.Contact, _ bool) (err error) {
		answer, err = call.Do(ctx, r.cfg.Peer(to), request)
		return err
	})
	return answer, err
}

// sendHeartbeat gives a coordinator that has a backup only half a heartbeat
// beyond its time, so that the backup has heard before the home counts as away.
func (r *Roster) sendHeartbeat(ctx context.Context, beat circle.Heartbeat) (pulse circle.Pulse, err error) {
	r.mu.Lock()
	last := r.masters.answered
	r.mu.Unlock()
	wait := beat.Wait
	period := r.View().Heartbeat()
	err = r.eachCoordinator(ctx, func(to wan.Contact, more bool) (err error) {
		limit := commandTimeout
		if more {
			limit = max(period/2, 1500*time.Millisecond)
		}
		beat.Wait = wait && to.Key == last
		if beat.Wait {
			limit += period
		}
		ctx, cancel := context.WithTimeout(ctx, limit)
		defer cancel()
		pulse, err = circle.CallHeartbeat.Do(ctx, r.cfg.Peer(to), beat)
		if errors.Is(err, context.DeadlineExceeded) {
			return errors.New("the coordinator does not answer in time")
		}
		return err
	})
	return pulse, err
}

// Coordinator returns the way to the coordinator that has the gateway's
// heartbeats. It fails at once while none has.
func (r *Roster) Coordinator() http.RoundTripper { return coordinator{r} }

type coordinator struct{ roster *Roster }

func (c coordinator) RoundTrip(req *http.Request) (*http.Response, error) {
	contacts := c.roster.coordinators()
	if len(contacts) == 0 || !c.roster.Standing().Coordinated {
		return nil, errors.New("no coordinator answers")
	}
	return c.roster.cfg.Peer(contacts[0]).RoundTrip(req)
}

// Master returns the coordinator that has the gateway's heartbeats, if one has.
func (r *Roster) Master() (identity.Key, bool) {
	v := r.View()
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.masters.answered, r.coordinatedLocked(v)
}

// Anchors returns the coordinators to which another home's gateway keeps a link,
// and which can therefore introduce it.
func (r *Roster) Anchors(gateway identity.Key) []wan.Contact {
	v := r.View()
	m, ok := v.memberAt(gateway)
	if !ok || len(v.Charter().Coordinators) <= 2 {
		return nil // they are this gateway's too
	}
	return circle.Rank(m.ID, v.coordinators())[:2]
}
