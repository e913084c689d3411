package coordinator

import (
	"context"
	"slices"
	"time"

	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan"
	"github.com/porch-backup/porch/wan/circle"
)

// changeMember edits a home's record by the operator's authority.
func (c *Coordinator) changeMember(ctx context.Context, id model.HomeID, change func(*circle.Member)) error {
	defer c.replan.Fire()
	return c.change(ctx, func(e *edit) error {
		e.guard(numbered(recordKey, uint64(id)))
		h := c.recordedHome(id)
		if h == nil {
			return wire.NotFound.Errorf("the circle has no home number %d", id)
		}
		if id == c.charter.Charter.Host {
			return wire.Conflict.Errorf("home %d coordinates the circle, and cannot be removed from it; `porchd hand-over` passes the role on", id)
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
	return c.changeMember(ctx, id, func(m *circle.Member) {
		m.Standing = model.Removed
		m.Salvaged = false
	})
}

func (c *Coordinator) removeFor(ctx context.Context, caller identity.Key, id model.HomeID) (circle.Signed, error) {
	if caller != c.cfg.Host {
		return circle.Signed{}, wire.Forbidden.Errorf("only the circle's coordinator may remove a home")
	}
	c.mu.Lock()
	err := c.checkRemovalLocked(id)
	c.mu.Unlock()
	if err == nil {
		err = c.Remove(ctx, id)
	}
	if err != nil {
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

// TicketID returns the name under which a ticket is listed.
func TicketID(t circle.Ticket) string { return ticketID(keyOf(t.Secret)) }

// Tickets lists the tickets, the first to expire first.
func (c *Coordinator) Tickets() []TicketStatus {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.invitations.listLocked()
}

// RevokeTicket makes a ticket admit nobody more. It still serves for recovery.
func (c *Coordinator) RevokeTicket(ctx context.Context, id string) error {
	return c.change(ctx, func(e *edit) error { return c.invitations.revokeLocked(e, id) })
}

// Retire strikes a coordinator that is gone for good from the charter, so that
// gateways stop trying it.
func (c *Coordinator) Retire(ctx context.Context, key string) error {
	return c.change(ctx, func(e *edit) error {
		charter := *c.charter.Charter
		i := slices.IndexFunc(charter.Coordinators, func(other wan.Contact) bool {
			whole, _ := other.Key.MarshalText()
			return key == other.Key.String() || key == string(whole)
		})
		switch {
		case i < 0:
			return wire.NotFound.Errorf("the circle has no coordinator %q; its status lists them", key)
		case c.cluster.aliveLocked(charter.Coordinators[i].Key):
			return wire.Conflict.Errorf("coordinator %s is running, or was within the last heartbeat; stop it first", key)
		}
		charter.Coordinators = slices.Delete(slices.Clone(charter.Coordinators), i, i+1)
		e.putCharter(charter)
		return nil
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
	if h := c.recordedHome(id); h != nil {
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
