package coordinator

import (
	"context"
	"errors"
	"slices"
	"sync"

	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan/circle"
)

// applicant is a gateway that waits to join.
type applicant struct {
	circle.Join
	caller identity.Key
	// These may be read once done is closed.
	id      model.HomeID // unless it was a member already
	refusal error
	done    chan struct{}
}

// joinQueue batches applicants. A fleet is switched on all at once, so those that
// wait together share one commit. Whoever finds the queue empty starts its worker,
// which runs until it is empty again.
type joinQueue struct {
	mu      sync.Mutex
	waiting []*applicant
}

func (q *joinQueue) push(a *applicant) (first bool, err error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.waiting) >= maxApplicants {
		return false, wire.Unavailable.Errorf("too many gateways wait to join; this one tries again")
	}
	q.waiting = append(q.waiting, a)
	return len(q.waiting) == 1, nil
}

func (q *joinQueue) peek() []*applicant {
	q.mu.Lock()
	defer q.mu.Unlock()
	return slices.Clone(q.waiting)
}

// pop removes the first n, and reports whether any are left.
func (q *joinQueue) pop(n int) (more bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.waiting = slices.Delete(q.waiting, 0, n)
	return len(q.waiting) > 0
}

// join may be repeated: a member spends no ticket.
func (c *Coordinator) join(ctx context.Context, caller identity.Key, request circle.Join) (circle.View, error) {
	if err := checkReport(caller, &request.Report); err != nil {
		return circle.View{}, err
	}
	if err := c.checkFollows(request.Report, wire.Forbidden); err != nil {
		return circle.View{}, err
	}
	a := &applicant{Join: request, caller: caller, done: make(chan struct{})}
	first, err := c.joins.push(a)
	if err != nil {
		return circle.View{}, err
	}
	if first {
		go c.enrolWaiting(context.WithoutCancel(ctx))
	}
	<-a.done
	if a.refusal != nil {
		return circle.View{}, a.refusal
	}
	h, err := c.admit(ctx, caller, request.Report)
	if err != nil {
		return circle.View{}, err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	view := c.view(h)
	if c.cfg.succeeded() {
		view.Following = &circle.Following{Term: c.cfg.Keys.Term, Mandates: c.cfg.Mandates}
	}
	return view, nil
}

// enrolWaiting serves the queue until it is empty.
func (c *Coordinator) enrolWaiting(ctx context.Context) {
	for more := true; more; {
		var batch []*applicant
		err := c.change(ctx, func(e *edit) error {
			batch = enrolLocked(e, c.joins.peek())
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
		more = c.joins.pop(len(batch))
	}
}

// enrolment is one commit's applicants. The state does not show the edit yet, so it
// keeps the counts as they will be afterwards.
type enrolment struct {
	*edit
	batch             []*applicant
	lastID            model.HomeID
	members, recorded int
	ticketUses        map[string]int
}

// enrolLocked decides on the head of the queue, and returns those it decided on.
func enrolLocked(e *edit, waiting []*applicant) []*applicant {
	n := enrolment{edit: e, lastID: e.c.lastOwnIDLocked(), members: e.c.members, recorded: e.c.recorded, ticketUses: map[string]int{}}
	for _, a := range waiting {
		// A gateway that asks twice must see the result of its first request.
		repeated := slices.ContainsFunc(n.batch, func(other *applicant) bool { return other.caller == a.caller })
		if repeated || len(e.writes) >= 2*commitSize {
			break
		}
		a.id, a.refusal = n.enrol(a)
		n.batch = append(n.batch, a)
	}
	return n.batch
}

// enrol returns the number of the home that joins, or 0 if it is a member already.
func (n *enrolment) enrol(a *applicant) (model.HomeID, error) {
	_, m, err := n.c.identifyLocked(a.caller, a.Report)
	isNew := errors.Is(err, circle.ErrStranger)
	if !isNew && !errors.Is(err, circle.ErrRemoved) {
		return 0, err
	}
	recorded := n.recorded
	if isNew {
		m = circle.Member{ID: n.nextID(), Gateway: a.caller}
		recorded++
	}
	key := keyOf(a.Secret)
	n.guard(key)
	inv, err := n.c.invitations.checkLocked(key, n.ticketUses[key])
	if err == nil {
		err = n.checkCircle(recorded)
	}
	if err != nil {
		return 0, err
	}

	m.Name = a.Report.Name
	m.Location = a.Report.Location
	m.Standing = model.Member
	m.Salvaged = false
	m.Branch = n.c.branchOfLocked(m.ID, inv)
	if w := a.Report.Warrant; w != nil && m.Warrant == nil && w.Valid() && !n.claims(w.Home) {
		m = m.Succeeded(*w) // which spares it a second commit
	}
	inv.Used++
	n.store(write(key, inv))
	n.putMember(m)

	if isNew {
		n.lastID = m.ID
	}
	n.members++
	n.recorded = recorded
	n.ticketUses[key]++
	return m.ID, nil
}

// claims reports whether an earlier applicant of the batch has a warrant of a home.
func (n *enrolment) claims(home identity.Key) bool {
	return slices.ContainsFunc(n.batch, func(a *applicant) bool { return a.Report.Warrant != nil && a.Report.Warrant.Home == home })
}

// lastOwnIDLocked returns the number after which this coordinator goes on counting homes.
func (c *Coordinator) lastOwnIDLocked() (last model.HomeID) {
	if !c.cfg.hosted() {
		return c.lastID
	}
	if c.cfg.succeeded() {
		return circle.FirstHomeOf(c.cfg.Keys.Term) - 1 // nextID passes over those that are taken
	}
	for id := range c.homes {
		if !circle.IsSuccessorsHome(id) {
			last = max(last, id)
		}
	}
	return last
}

// nextID returns the number for a new home. A recovered host may not have heard of
// the last ones that were given, so each of its terms begins a new thousand.
func (n *enrolment) nextID() model.HomeID {
	id := n.lastID + 1
	if term := n.c.cfg.Keys.Term.Generation; term > 1 && n.c.cfg.hosted() && !n.c.cfg.succeeded() {
		id = max(id, model.HomeID(min(term-1, 1<<20))*1000+1)
	}
	for id == 0 || n.c.homes[id] != nil { // 0 only if a leaked key has signed the highest
		id++
	}
	return id
}

// checkCircle says why the circle cannot take another member, with so many homes on record.
func (n *enrolment) checkCircle(recorded int) error {
	hosted := n.c.cfg.hosted()
	switch {
	case n.c.outdated:
		return wire.Unavailable.Errorf("the circle is being restored, and admits nobody for a few minutes")
	case hosted && n.members >= SmallCircle:
		return wire.Forbidden.Errorf("a gateway coordinates at most %d homes; a larger circle needs porch-coordinator", SmallCircle)
	case hosted && recorded > SmallCircle+maxDeparted:
		return wire.Forbidden.Errorf("%d homes have joined this circle over time, which is all that a gateway keeps on record", SmallCircle+maxDeparted)
	}
	return nil
}
