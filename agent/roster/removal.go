package roster

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/wake"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan/circle"
)

// A coordinator's word alone ends no block of a home that is alive. The gateway of
// a home that was put out goes on greeting its holders, and each keeps its blocks
// for as long as it does, unless the holder's own household dismisses the home.

// Asked returns when a home's gateway last called this one. It is zero if that has
// not happened since the start, or if this household has dismissed the home. A
// salvaged home counts as always asking.
func (r *Roster) Asked(id model.HomeID) time.Time {
	if slices.Contains(r.View().dismissed, id) {
		return time.Time{}
	}
	if m, _ := r.View().Member(id); m.Salvaged {
		return time.Now()
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.peerLocked(id).asked
}

func (r *Roster) noteAsked(id model.HomeID) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.peerLocked(id).asked = time.Now()
}

func (r *Roster) noteCall(id model.HomeID) {
	r.noteAsked(id)
	r.noteAnswer(id, nil)
}

// noteRevoked counts the call of a revoked gateway, although it is refused: a
// revocation too is only a coordinator's word.
func (r *Roster) noteRevoked(key identity.Key) {
	if m, ok := r.View().find(func(m circle.Member) bool { return m.Gateway == key }); ok {
		r.noteAsked(m.ID)
	}
}

// Remove puts a home out of the circle that this gateway coordinates. For a home
// that is out already, any member can call it to stop keeping that home's blocks.
func (r *Roster) Remove(ctx context.Context, id model.HomeID) error {
	m, known := r.View().Member(id)
	if !known || m.Standing != model.Removed {
		ctx, cancel := context.WithTimeout(ctx, commandTimeout)
		defer cancel()
		signed, err := callCoordinator(ctx, r, circle.CallRemove, id)
		if err != nil {
			return fmt.Errorf("removing home %d: %w", id, err)
		}
		return r.dismiss(id, signed)
	}
	return r.dismiss(id)
}

func (r *Roster) dismiss(id model.HomeID, removal ...circle.Signed) error {
	return r.update(func(v *View) error {
		if !slices.Contains(v.dismissed, id) {
			v.dismissed = append(v.dismissed, id)
		}
		v.absorb(circle.View{Records: removal}, source{coordinator: true})
		return nil
	})
}

// remindEvery is an hour at most, whatever a coordinator puts into the charter.
func remindEvery(c circle.Charter) time.Duration {
	return min(10*c.Heartbeat, max(c.GoneAfter/16, c.Heartbeat), time.Hour)
}

// remind greets the homes that no coordinator's news would reach.
func (r *Roster) remind(ctx context.Context) {
	for wake.Wait(ctx, remindEvery(r.View().Charter())) {
		v := r.View()
		own := v.Own()
		me, _ := v.Member(v.Me)
		out := r.Standing().Refusal != nil || me.Standing == model.Removed
		switch {
		case v.Replaced() || v.Leaving:
		case out:
			r.greetEach(ctx, func(m circle.Member) bool {
				return slices.ContainsFunc(own, func(g circle.Group) bool { return g.Includes(m.ID) })
			})
		case v.trust.Term.Gateway == v.gateway:
			// A home that was away at the recovery or the succession may still be with the old host.
			r.greetEach(ctx, func(m circle.Member) bool {
				withoutHeartbeats := !r.Online(m.ID) || r.isEstranged(v, m)
				return m.Standing != model.Removed && withoutHeartbeats
			})
		}
	}
}
