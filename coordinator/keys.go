package coordinator

import (
	"context"
	"fmt"
	"slices"

	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan/circle"
)

// Keys are what a coordinator signs with. Package circle explains roots and terms.
type Keys struct {
	// Circle is the public half of the circle's first key.
	Circle identity.Key
	Signer identity.Signer
	// Term is the root's warrant for Signer, and zero if that is the first key.
	Term identity.Warrant
	// Deed is nil in a hosted circle, whose root is the home that claims the host.
	Deed *circle.Deed
}

var errOldKey = wire.Conflict.Errorf("the circle has had a new key since this coordinator got its own; start it again, or run `porch-coordinator rekey`")

func (c *Coordinator) trustLocked() circle.Trust {
	t := circle.Trust{Circle: c.cfg.Keys.Circle, Root: c.cfg.Keys.Term.Home, Term: c.cfg.Keys.Term}
	t.Learn(c.charter)
	return t
}

// deedLocked returns the deed for a charter that has none, if there can be one yet.
func (c *Coordinator) deedLocked(host model.HomeID) *circle.Deed {
	keys := c.cfg.Keys
	h := c.recordedHome(host)
	hostIsClaimed := h != nil && h.member().Warrant != nil
	if keys.Deed == nil && keys.Term.IsZero() && hostIsClaimed {
		return circle.NewDeed(keys.Signer, h.member().Home())
	}
	return keys.Deed
}

// maxAdopted leaves versions to give, even after a thief has signed the highest.
const maxAdopted = 1 << 48

// adopt signs a record of an earlier term anew.
func (e *edit) adopt(r circle.Record) {
	c := e.c
	r.Version = min(r.Version, maxAdopted)
	r.Term = c.cfg.Keys.Term
	hosted := c.cfg.hosted()
	switch {
	case r.Charter != nil:
		r.Charter = new(*r.Charter)
		r.Charter.Coordinators = nil // each that has the new key enters itself
	case r.Policy != nil && hosted:
		// A host has no command for a policy or a revocation, and so none to undo one.
		r.Policy = &circle.Policy{}
	case r.Member != nil && hosted:
		m := *r.Member
		m.Revoked = false
		if m.Home() == r.Term.Home {
			m = m.Succeeded(r.Term)
			m.Standing = model.Member
		} else if m.Gateway == r.Term.Gateway {
			m.Standing = model.Removed // the new host had joined as a home of its own
		}
		r.Member = &m
	}
	e.putEntry(circle.Sign(c.cfg.Keys.Signer, r))
}

// takeOver merges the seed into the store, and brings all records into this
// coordinator's term. If it breaks off, the next start goes on with it.
func (c *Coordinator) takeOver(ctx context.Context) error {
	var entries []circle.Entry
	for _, signed := range c.cfg.Seed {
		if entry, err := signed.Read(); err == nil && !circle.Outranks(entry.Term, c.cfg.Keys.Term) {
			entries = append(entries, entry)
		}
	}
	err := c.commitEach(ctx, entries, func(e *edit, entry circle.Entry) {
		if entry.Supersedes(c.current(entry.Record).Record) {
			e.putEntry(entry)
		}
	})
	if err != nil {
		return err
	}
	c.mu.Lock()
	entries = []circle.Entry{c.charter, c.policy}
	for _, h := range c.known() {
		entries = append(entries, h.entry)
	}
	for _, group := range c.groups {
		entries = append(entries, group)
	}
	c.mu.Unlock()
	ended := func(entry circle.Entry) bool { return entry.Version > 0 && entry.Term != c.cfg.Keys.Term }
	entries = slices.DeleteFunc(entries, func(entry circle.Entry) bool { return !ended(entry) })
	return c.commitEach(ctx, entries, func(e *edit, entry circle.Entry) {
		if now := c.current(entry.Record); ended(now) {
			e.adopt(now.Record)
		}
	})
}

func (c *Coordinator) commitEach(ctx context.Context, entries []circle.Entry, take func(*edit, circle.Entry)) error {
	for batch := range slices.Chunk(entries, commitSize) {
		err := c.change(ctx, func(e *edit) error {
			for _, entry := range batch {
				take(e, entry)
			}
			return nil
		})
		if err != nil {
			return fmt.Errorf("restoring the circle's records: %w", err)
		}
	}
	return nil
}
