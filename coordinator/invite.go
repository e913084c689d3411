package coordinator

import (
	"context"
	"encoding/hex"
	"slices"
	"time"

	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan"
	"github.com/porch-backup/porch/wan/circle"
)

// invitation is a ticket as the coordinator remembers it.
type invitation struct {
	Uses    int          `cbor:"1,keyasint"`
	Used    int          `cbor:"2,keyasint,omitempty"`
	Expires int64        `cbor:"3,keyasint"` // Unix seconds
	By      model.HomeID `cbor:"4,keyasint,omitempty"`
	Revoked bool         `cbor:"5,keyasint,omitempty"`
	Note    string       `cbor:"6,keyasint,omitempty"`
	// Gateway is the one that By had then.
	Gateway identity.Key `cbor:"7,keyasint,omitzero"`
}

// rememberFor is how long an expired ticket still gets the precise refusal.
const rememberFor = 90 * 24 * time.Hour

func keyOf(secret circle.Secret) string {
	hash := secret.Hash()
	return invitationKey + hex.EncodeToString(hash[:])
}

// Invite makes a ticket, by the authority of the coordinator's operator.
func (c *Coordinator) Invite(ctx context.Context, request circle.Invite) (string, error) {
	return c.invite(ctx, nil, request)
}

func (c *Coordinator) inviteFor(ctx context.Context, caller identity.Key, request circle.Invite) (string, error) {
	h, err := c.memberAt(caller)
	if err != nil {
		return "", err
	}
	if !c.cfg.MembersInvite && caller != c.cfg.Host {
		return "", wire.Forbidden.Errorf("only the circle's operator may invite new homes")
	}
	return c.invite(ctx, h, request)
}

func (c *Coordinator) memberAt(caller identity.Key) (*home, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	h, _, err := c.identifyLocked(caller, circle.Report{})
	return h, err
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
			inv.By, inv.Gateway = by.member().ID, by.member().Gateway
			if c.invitedByLocked(inv.By) >= maxTickets {
				return wire.Forbidden.Errorf("this home has made %d tickets already; use one of those", maxTickets)
			}
		}
		e.store(write(keyOf(ticket.Secret), inv))
		ticket.Members, ticket.Root = c.landmarksLocked(by), c.trustLocked().Root
		return nil
	})
	if err != nil {
		return "", err
	}
	return ticket.String(), nil
}

func (s *state) invitedByLocked(id model.HomeID) (count int) {
	for _, inv := range s.invitations {
		if inv.By == id {
			count++
		}
	}
	return count
}

// landmarksLocked picks members through which the ticket still leads to the
// circle when the coordinator is gone. A large circle's addresses are not for
// everyone who gets a ticket, so there it names only the inviter.
func (c *Coordinator) landmarksLocked(by *home) (contacts []wan.Contact) {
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

func (inv invitation) check(found bool) error {
	switch {
	case !found:
		return wire.Forbidden.Errorf("the circle does not know this ticket; ask for a new one")
	case inv.Revoked:
		return wire.Forbidden.Errorf("the ticket was revoked; ask for a new one")
	case inv.Used >= inv.Uses && inv.Uses == 1:
		return wire.Forbidden.Errorf("the ticket has already been used; ask for a new one")
	case inv.Used >= inv.Uses:
		return wire.Forbidden.Errorf("the ticket has been used %d times, which is its limit; ask for a new one", inv.Used)
	case time.Now().Unix() >= inv.Expires:
		return wire.Forbidden.Errorf("the ticket has expired; ask for a new one")
	}
	return nil
}

// tidy deletes what has had its time.
func (c *Coordinator) tidy(ctx context.Context) error {
	return c.change(ctx, func(e *edit) error {
		if c.outdated && time.Since(c.started) > 2*c.silence() {
			e.store(Write{Key: outdatedKey})
		}
		for key, inv := range c.invitations {
			if time.Since(time.Unix(inv.Expires, 0)) > rememberFor && len(e.writes) < commitSize {
				e.store(Write{Key: key})
			}
		}
		return nil
	})
}
