package coordinator

import (
	"context"
	"errors"
	"slices"

	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan/circle"
)

// applicant is a gateway that waits to join. A fleet is switched on all at once,
// so those that wait together share one commit.
type applicant struct {
	circle.Join
	caller identity.Key
	// These may be read once done is closed.
	id      model.HomeID // unless it was a member already
	refusal error
	done    chan struct{}
}

// join may be repeated: a member spends no ticket.
func (c *Coordinator) join(ctx context.Context, caller identity.Key, request circle.Join) (circle.View, error) {
	if err := checkReport(caller, &request.Report); err != nil {
		return circle.View{}, err
	}
	a := &applicant{Join: request, caller: caller, done: make(chan struct{})}
	c.mu.Lock()
	waiting := len(c.applicants)
	if waiting < maxApplicants {
		c.applicants = append(c.applicants, a)
	}
	c.mu.Unlock()
	if waiting >= maxApplicants {
		return circle.View{}, wire.Unavailable.Errorf("too many gateways wait to join; this one tries again")
	} else if waiting == 0 {
		go c.enrolWaiting(context.WithoutCancel(ctx))
	}
	if <-a.done; a.refusal != nil {
		return circle.View{}, a.refusal
	}
	h, err := c.admit(ctx, caller, request.Report)
	if err != nil {
		return circle.View{}, err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.view(h), nil
}

// enrolWaiting serves the queue until it is empty.
func (c *Coordinator) enrolWaiting(ctx context.Context) {
	for more := true; more; {
		var batch []*applicant
		err := c.change(ctx, func(e *edit) error {
			batch = c.enrolLocked(e)
			return nil
		})
		for _, a := range batch {
			if err != nil {
				a.refusal = err
			} else if a.id != 0 {
				c.cfg.Log.Info().Uint32("home", uint32(a.id)).Stringer("gateway", a.caller).Msg("a home joins")
			}
			close(a.done)
		}
		c.mu.Lock()
		c.applicants = slices.Delete(c.applicants, 0, len(batch))
		more = len(c.applicants) > 0
		c.mu.Unlock()
	}
}

// enrolLocked decides on the head of the queue, and returns those it decided on.
func (c *Coordinator) enrolLocked(e *edit) (batch []*applicant) {
	lastID, members, recorded, spent := c.lastID, c.members, c.recorded, map[string]int{}
	for _, a := range c.applicants {
		// The state does not show this edit yet, so a gateway comes once in it.
		if len(e.writes) >= 2*commitSize || slices.ContainsFunc(batch, func(other *applicant) bool { return other.caller == a.caller }) {
			break
		}
		batch, a.id = append(batch, a), 0
		_, m, err := c.identifyLocked(a.caller, a.Report)
		fresh := 0
		if a.refusal = err; errors.Is(err, circle.ErrStranger) {
			m, fresh = circle.Member{ID: c.numberAfterLocked(lastID), Gateway: a.caller}, 1
		} else if !errors.Is(err, circle.ErrRemoved) {
			continue
		}
		key := keyOf(a.Secret)
		inv, found := c.invitations[key]
		inv.Used += spent[key]
		e.guard(key)
		if a.refusal = c.mayJoinLocked(inv, found, members, recorded+fresh); a.refusal != nil {
			continue
		}
		inv.Used++
		m.Name, m.Location, m.Standing, m.Salvaged = a.Report.Name, a.Report.Location, model.Member, false
		if w := a.Report.Warrant; w != nil && m.Warrant == nil && w.Valid() && !slices.ContainsFunc(batch, func(other *applicant) bool {
			return other != a && other.Report.Warrant != nil && other.Report.Warrant.Home == w.Home
		}) {
			m = m.Succeeded(*w) // which spares it a second commit
		}
		e.store(write(key, inv))
		e.putMember(m)
		if fresh > 0 {
			lastID = m.ID
		}
		a.id, members, recorded, spent[key] = m.ID, members+1, recorded+fresh, spent[key]+1
	}
	return batch
}

// numberAfterLocked returns the number for a new home. A recovered host may not have
// heard of the last ones that were given, so each of its terms begins a new thousand.
func (c *Coordinator) numberAfterLocked(last model.HomeID) model.HomeID {
	id := last + 1
	if term := c.cfg.Keys.Term.Generation; term > 1 && !c.cfg.Host.IsZero() {
		id = max(id, model.HomeID(min(term-1, 1<<20))*1000+1)
	}
	for id == 0 || c.homes[id] != nil { // only if a leaked key has signed the highest
		id++
	}
	return id
}

// checkTicketLocked voids the tickets of a home that is out, and of a gateway that was
// replaced. Otherwise either could keep one of its own for that day.
func (c *Coordinator) checkTicketLocked(inv invitation, found bool) error {
	if by := c.homes[inv.By]; by != nil && by.entry.Member != nil && (by.shutOut() || !inv.Gateway.IsZero() && inv.Gateway != by.member().Gateway) {
		inv.Revoked = true
	}
	return inv.check(found)
}

func (c *Coordinator) mayJoinLocked(inv invitation, found bool, members, recorded int) error {
	switch err := c.checkTicketLocked(inv, found); {
	case err != nil:
		return err
	case c.outdated:
		return wire.Unavailable.Errorf("the circle is being restored, and admits nobody for a few minutes")
	case !c.cfg.Host.IsZero() && members >= SmallCircle:
		return wire.Forbidden.Errorf("a gateway coordinates at most %d homes; a larger circle needs porch-coordinator", SmallCircle)
	case !c.cfg.Host.IsZero() && recorded > SmallCircle+maxDeparted:
		return wire.Forbidden.Errorf("%d homes have joined this circle over time, which is all that a gateway keeps on record", SmallCircle+maxDeparted)
	}
	return nil
}
