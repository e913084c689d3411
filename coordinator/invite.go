package coordinator

import (
	"context"
	"slices"
	"time"

	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/wan"
	"github.com/porch-backup/porch/wan/circle"
)

// Invite makes a ticket, by the authority of the coordinator's operator.
func (c *Coordinator) Invite(ctx context.Context, request circle.Invite) (string, error) {
	return c.invite(ctx, nil, request)
}

// inviteFor makes a ticket for a member.
func (c *Coordinator) inviteFor(ctx context.Context, caller identity.Key, request circle.Invite) (string, error) {
	c.mu.Lock()
	h, _, err := c.identifyLocked(caller, circle.Report{})
	c.mu.Unlock()
	if err != nil {
		return "", err
	}
	if !c.cfg.MembersInvite && caller != c.cfg.Host {
		return "", wire.Forbidden.Errorf("only the circle's operator may invite new homes")
	}
	return c.invite(ctx, h, request)
}

func (c *Coordinator) invite(ctx context.Context, by *home, request circle.Invite) (string, error) {
	if request.Uses < 1 || request.Expires <= 0 {
		return "", wire.Invalid.Errorf("a ticket needs at least one use, and some time before it expires")
	}
	if !isPlain(request.Note) {
		return "", wire.Invalid.Errorf("a ticket's note may have %d bytes of plain text", maxText)
	}
	ticket := circle.Ticket{Circle: c.cfg.Keys.Circle, Secret: circle.NewSecret(), Coordinators: []wan.Contact{c.cfg.Contact()}}
	for _, other := range c.terms.Load().Coordinators {
		if other.Key != c.self && len(ticket.Coordinators) < circle.TicketCoordinators {
			ticket.Coordinators = append(ticket.Coordinators, other)
		}
	}
	err := c.change(ctx, func(e *edit) error {
		inv := invitation{Uses: request.Uses, Expires: time.Now().Add(request.Expires).Unix(), Note: request.Note}
		if by != nil {
			inv.By = by.member().ID
			inv.Gateway = by.member().Gateway
			if c.invitations.countByLocked(inv.By) >= maxTickets {
				return wire.Forbidden.Errorf("this home has made %d tickets already; use one of those", maxTickets)
			}
		}
		e.store(write(keyOf(ticket.Secret), inv))
		ticket.Members = c.ticketContactsLocked(by)
		ticket.Root = c.trustLocked().Root
		return nil
	})
	if err != nil {
		return "", err
	}
	return ticket.String(), nil
}

// ticketContactsLocked picks members through which the ticket still leads to the
// circle when the coordinator is gone. A large circle's addresses are not for
// everyone who gets a ticket, so there it names only the inviter.
func (c *Coordinator) ticketContactsLocked(by *home) (contacts []wan.Contact) {
	var homes []*home
	if by != nil {
		homes = append(homes, by)
	}
	if !c.large() {
		homes = append(homes, slices.DeleteFunc(c.known(), func(h *home) bool { return h == by || !h.online })...)
	}
	for _, h := range homes {
		if key := h.member().Gateway; key != c.cfg.Host {
			contacts = append(contacts, wan.Contact{Key: key, Addrs: h.history.Addrs})
		}
	}
	return contacts
}
