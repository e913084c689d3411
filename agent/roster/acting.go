package roster

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/wake"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan/circle"
)

// While no coordinator answers, each group has an acting master: the first of its
// deputies that is there. The others check on it once a round. After the first it
// knows where they all are and has the newest of their records, and its answers
// pass that on. It cannot sign, so no group changes.

// runWithoutCoordinator does without a coordinator, for as long as none answers.
func (r *Roster) runWithoutCoordinator(ctx context.Context) {
	for {
		changed := r.Changed()
		r.mu.Lock()
		alone := r.fault != nil && !errors.Is(r.fault, wire.Replaced)
		if !alone {
			r.acting = nil
		}
		r.mu.Unlock()
		if alone {
			r.electActingMasters(ctx)
			changed = nil
		}
		if !wake.Wait(ctx, r.roundPeriod(), changed) {
			return
		}
	}
}

// electActingMasters finds each group's acting master, and greets whoever that has not vouched for.
func (r *Roster) electActingMasters(ctx context.Context) {
	v := r.View()
	lastRound := time.Now().Add(-r.roundPeriod())
	greetings := map[model.HomeID]func() error{}
	for _, m := range v.Others() {
		if !m.Revoked {
			greetings[m.ID] = sync.OnceValue(func() error { return r.checkOn(ctx, m.ID) })
		}
	}
	isThere := func(id model.HomeID) bool {
		if id == v.Me {
			return true
		}
		greet := greetings[id]
		return greet != nil && greet() == nil
	}
	var all errgroup.Group
	all.SetLimit(8)
	groups := v.Groups()
	masters := make([]model.HomeID, len(groups))
	for i, g := range groups {
		all.Go(func() error {
			deputies := g.Deputies()
			first := slices.IndexFunc(deputies, isThere)
			if first >= 0 {
				masters[i] = deputies[first]
			}
			return nil
		})
	}
	_ = all.Wait() // each failure is noted with its home
	acting := map[block.GroupID]model.HomeID{}
	for i, g := range groups {
		acting[g.ID] = masters[i]
	}
	r.mu.Lock()
	r.acting = acting
	r.mu.Unlock()
	// An absence is always checked first-hand, and some homes share no group with this one.
	for id, greet := range greetings {
		if !r.heardOf(id, lastRound) {
			all.Go(greet)
		}
	}
	_ = all.Wait()
}

// heardOf reports whether a home was there after a time, as this gateway or an
// acting master found.
func (r *Roster) heardOf(id model.HomeID, after time.Time) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	p := r.peers[id]
	return p != nil && p.failure == nil && (p.answered.After(after) || p.vouched.After(after))
}

// vouch marks the homes in a greeting that this gateway has itself heard from.
func (r *Roster) vouch(v *View, presence []circle.Presence) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for i, home := range presence {
		p := r.peers[home.Home]
		presence[i].Online = p != nil && p.failure == nil && time.Since(p.answered) < r.peerTimeoutLocked(v)
	}
}

// trustPresence takes a home's word for who is there, in the groups where it outranks
// this one.
func (r *Roster) trustPresence(speaker model.HomeID, presence []circle.Presence) {
	v := r.View()
	groups := slices.DeleteFunc(v.Groups(), func(g circle.Group) bool {
		deputies := g.Deputies()
		theirRank := slices.Index(deputies, speaker)
		myRank := slices.Index(deputies, v.Me)
		outranksThem := myRank >= 0 && myRank < theirRank
		return theirRank < 0 || outranksThem
	})
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, home := range presence {
		if home.Online && slices.ContainsFunc(groups, func(g circle.Group) bool { return g.Includes(home.Home) }) {
			r.peerLocked(home.Home).vouched = time.Now()
		}
	}
}

// ActingMaster returns a group's acting master, or 0 while there is a coordinator.
func (r *Roster) ActingMaster(group block.GroupID) model.HomeID {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.fault == nil {
		return 0
	}
	return r.acting[group]
}
