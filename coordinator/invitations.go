package coordinator

import (
	"cmp"
	"encoding/hex"
	"slices"
	"strings"
	"time"

	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan/circle"
)

// invitations are the tickets on record. state.mu guards them.
type invitations struct {
	state *state
	byKey map[string]invitation // by their keys in the store
}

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

const (
	// keepExpired is how long an expired ticket still gets the precise refusal.
	keepExpired    = 90 * 24 * time.Hour
	ticketIDLength = 12
)

// keyOf returns a ticket's key in the store.
func keyOf(secret circle.Secret) string {
	hash := secret.Hash()
	return invitationKey + hex.EncodeToString(hash[:])
}

func ticketID(key string) string { return key[len(invitationKey):][:ticketIDLength] }

// checkLocked returns a ticket if it admits one more home. pending counts the uses
// that are not stored yet.
func (t *invitations) checkLocked(key string, pending int) (invitation, error) {
	inv, found := t.byKey[key]
	inv.Used += pending
	switch {
	case !found:
		return inv, wire.Forbidden.Errorf("the circle does not know this ticket; ask for a new one")
	case inv.Revoked || t.inviterIsOutLocked(inv):
		return inv, wire.Forbidden.Errorf("the ticket was revoked; ask for a new one")
	case inv.Used >= inv.Uses && inv.Uses == 1:
		return inv, wire.Forbidden.Errorf("the ticket has already been used; ask for a new one")
	case inv.Used >= inv.Uses:
		return inv, wire.Forbidden.Errorf("the ticket has been used %d times, which is its limit; ask for a new one", inv.Used)
	case time.Now().Unix() >= inv.Expires:
		return inv, wire.Forbidden.Errorf("the ticket has expired; ask for a new one")
	}
	return inv, nil
}

// inviterIsOutLocked reports whether a ticket's maker was removed, revoked or replaced.
// Its tickets are then void, or it could keep one in order to come back.
func (t *invitations) inviterIsOutLocked(inv invitation) bool {
	by := t.state.recordedHome(inv.By)
	if by == nil {
		return false
	}
	replaced := !inv.Gateway.IsZero() && inv.Gateway != by.member().Gateway
	return by.shutOut() || replaced
}

func (t *invitations) countByLocked(id model.HomeID) (count int) {
	for _, inv := range t.byKey {
		if inv.By == id {
			count++
		}
	}
	return count
}

func (t *invitations) listLocked() []TicketStatus {
	tickets := []TicketStatus{}
	for key, inv := range t.byKey {
		tickets = append(tickets, TicketStatus{
			ID: ticketID(key), Note: inv.Note, Uses: inv.Uses, Used: inv.Used,
			Expires: time.Unix(inv.Expires, 0).UTC(), Revoked: inv.Revoked, By: inv.By,
		})
	}
	slices.SortFunc(tickets, func(a, b TicketStatus) int { return cmp.Or(a.Expires.Compare(b.Expires), strings.Compare(a.ID, b.ID)) })
	return tickets
}

func (t *invitations) revokeLocked(e *edit, id string) error {
	for key, inv := range t.byKey {
		if ticketID(key) == id {
			inv.Revoked = true
			e.store(write(key, inv))
			return nil
		}
	}
	return wire.NotFound.Errorf("the circle has no ticket %q; `porch-coordinator tickets` lists them", id)
}

// deleteExpiredLocked deletes as many long-expired tickets as fit in the edit.
func (t *invitations) deleteExpiredLocked(e *edit) {
	for key, inv := range t.byKey {
		if time.Since(time.Unix(inv.Expires, 0)) > keepExpired && len(e.writes) < commitSize {
			e.store(Write{Key: key})
		}
	}
}
