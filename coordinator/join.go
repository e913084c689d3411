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
	if err := checkReport(caller, request.Report); err != nil {
		return circle.View{}, err
	}
	a := &applicant{Join: request, caller: caller, done: make(chan struct{})}
	c.mu.Lock()
	c.applicants = append(c.applicants, a)
	first := len(c.applicants) == 1
	c.mu.Unlock()
	if first {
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
	lastID, members, spent := c.lastID, c.members, map[string]int{}
	for _, a := range c.applicants {
		// The state does not show this edit yet, so a gateway comes once in it.
		if len(e.writes) >= 2*commitSize || slices.ContainsFunc(batch, func(other *applicant) bool { return other.caller == a.caller }) {
			break
		}
		batch = append(batch, a)
		_, m, err := c.identifyLocked(a.caller, a.Report)
		if a.id, a.refusal = 0, err; errors.Is(err, circle.ErrStranger) {
			m = circle.Member{ID: lastID + 1, Gateway: a.caller}
		} else if !errors.Is(err, circle.ErrRemoved) {
			continue
		}
		key := keyOf(a.Secret)
		inv, found := c.invitations[key]
		inv.Used += spent[key]
		e.guard(key)
		if a.refusal = c.mayJoinLocked(inv, found, members); a.refusal != nil {
			continue
		}
		inv.Used++
		m.Name, m.Location, m.Standing = a.Report.Name, a.Report.Location, model.Member
		if w := a.Report.Warrant; w != nil && m.Warrant == nil && w.Valid() && !slices.ContainsFunc(batch, func(other *applicant) bool {
			return other != a && other.Report.Warrant != nil && other.Report.Warrant.Home == w.Home
		}) {
			m = m.Succeeded(*w) // which spares it a second commit
		}
		e.store(write(key, inv))
		e.putMember(m)
		a.id, lastID, members, spent[key] = m.ID, max(lastID, m.ID), members+1, spent[key]+1
	}
	return batch
}

func (c *Coordinator) mayJoinLocked(inv invitation, found bool, members int) error {
	if by := c.homes[inv.By]; by != nil && by.entry.Member != nil && by.member().Revoked {
		inv.Revoked = true
	}
	switch err := inv.check(found); {
	case err != nil:
		return err
	case c.outdated:
		return wire.Unavailable.Errorf("the circle is being restored, and admits nobody for a few minutes")
	case !c.cfg.Host.IsZero() && members >= SmallCircle:
		return wire.Forbidden.Errorf("a gateway coordinates at most %d homes; a larger circle needs porch-coordinator", SmallCircle)
	}
	return nil
}
