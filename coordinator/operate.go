package coordinator

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"time"

	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan/circle"
)

// changeMember edits a home's record by the operator's authority.
func (c *Coordinator) changeMember(ctx context.Context, id model.HomeID, change func(*circle.Member)) error {
	defer c.replan.Fire()
	return c.change(ctx, func(e *edit) error {
		e.guard(numbered(recordKey, uint64(id)))
		h := c.homes[id]
		if h == nil || h.entry.Member == nil {
			return wire.NotFound.Errorf("the circle has no home number %d", id)
		}
		if id == c.charter.Charter.Host {
			return wire.Conflict.Errorf("home %d coordinates the circle, and cannot be removed from it", id)
		}
		m := h.member()
		change(&m)
		e.putMember(m)
		return nil
	})
}

// Remove puts a home out of the circle. Its slots go to others at once, and its
// own blocks are let go in time.
func (c *Coordinator) Remove(ctx context.Context, id model.HomeID) error {
	return c.changeMember(ctx, id, func(m *circle.Member) { m.Standing, m.Salvaged = model.Removed, false })
}

func (c *Coordinator) removeFor(ctx context.Context, caller identity.Key, id model.HomeID) (circle.Signed, error) {
	if caller != c.cfg.Host {
		return circle.Signed{}, wire.Forbidden.Errorf("only the circle's coordinator may remove a home")
	}
	if err := c.Remove(ctx, id); err != nil {
		return circle.Signed{}, err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.homes[id].entry.Signed, nil
}

// Revoke shuts a home's gateway out, or lets it back in. Its slots go to others
// at once, while the home's own blocks are kept and repaired.
func (c *Coordinator) Revoke(ctx context.Context, id model.HomeID, revoked bool) error {
	return c.changeMember(ctx, id, func(m *circle.Member) { m.Revoked = revoked })
}

// TicketStatus is a ticket without its secret.
type TicketStatus struct {
	ID      string    `json:"id"`
	Note    string    `json:"note,omitempty"`
	Uses    int       `json:"uses"`
	Used    int       `json:"used"`
	Expires time.Time `json:"expires_at"`
	Revoked bool      `json:"revoked"`
	// By is the home that made it, or 0 for the operator.
	By model.HomeID `json:"by,omitempty"`
}

const ticketIDLength = 12

// TicketID returns the name under which a ticket is listed.
func TicketID(t circle.Ticket) string { return ticketID(keyOf(t.Secret)) }

func ticketID(key string) string { return key[len(invitationKey):][:ticketIDLength] }

// Tickets lists the tickets, the first to expire first.
func (c *Coordinator) Tickets() []TicketStatus {
	c.mu.Lock()
	defer c.mu.Unlock()
	tickets := []TicketStatus{}
	for key, inv := range c.invitations {
		tickets = append(tickets, TicketStatus{ticketID(key), inv.Note, inv.Uses, inv.Used, time.Unix(inv.Expires, 0).UTC(), inv.Revoked, inv.By})
	}
	slices.SortFunc(tickets, func(a, b TicketStatus) int { return cmp.Or(a.Expires.Compare(b.Expires), strings.Compare(a.ID, b.ID)) })
	return tickets
}

// RevokeTicket makes a ticket admit nobody more. It still serves for recovery.
func (c *Coordinator) RevokeTicket(ctx context.Context, id string) error {
	return c.change(ctx, func(e *edit) error {
		for key, inv := range c.invitations {
			if ticketID(key) == id {
				inv.Revoked = true
				e.store(write(key, inv))
				return nil
			}
		}
		return wire.NotFound.Errorf("the circle has no ticket %q; `porch-coordinator tickets` lists them", id)
	})
}

// Policy returns the circle's policy and its version, which is 0 if none was set.
func (c *Coordinator) Policy() (circle.Policy, uint64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.policy.Policy == nil {
		return circle.Policy{}, 0
	}
	return *c.policy.Policy, c.policy.Version
}

// SetPolicy signs a policy, which the caller has checked.
func (c *Coordinator) SetPolicy(ctx context.Context, policy circle.Policy) error {
	return c.change(ctx, func(e *edit) error {
		e.put(circle.Record{Policy: &policy})
		return nil
	})
}

// Charter returns how the circle is run.
func (c *Coordinator) Charter() circle.Charter { return *c.terms.Load() }

// Caller returns the home whose gateway a key is. It may be a removed one, which
// can still fetch its own blocks.
func (c *Coordinator) Caller(key identity.Key) (circle.Member, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch h := c.byGateway[key]; {
	case h == nil:
		return circle.Member{}, circle.ErrStranger
	case h.member().Revoked:
		return circle.Member{}, circle.ErrRevoked
	default:
		return h.member(), nil
	}
}

// Member returns a home's record.
func (c *Coordinator) Member(id model.HomeID) (circle.Member, bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if h := c.homes[id]; h != nil && h.entry.Member != nil {
		return h.member(), true
	}
	return circle.Member{}, false
}

// Group returns a group that is open.
func (c *Coordinator) Group(id block.GroupID) (circle.Group, bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if g := c.groups[id].Group; g != nil && !g.Closed() {
		return *g, true
	}
	return circle.Group{}, false
}
