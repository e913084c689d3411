package coordinator

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/wake"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan"
	"github.com/porch-backup/porch/wan/circle"
)

// Coordinators that share a store each hear a share of the heartbeats, and tell
// each other what is new in them. So each can plan for any group at any moment,
// and taking one over costs nothing.
//
// Who is master is only each coordinator's own opinion. Two that cannot hear
// each other may both plan a group; the store then lets one commit through, and
// the other plans again from its result.

// fellow is another coordinator.
type fellow struct {
	heard time.Time
	// fit is set if it has its store and knows the homes.
	fit bool
	// caughtUp is set once it has told all that it had heard.
	caughtUp bool
	stop     context.CancelFunc
}

// patience is how long a fellow may go unheard. It is asked three times in that.
func (c *Coordinator) patience() time.Duration { return max(c.period(), time.Second) }

func (c *Coordinator) aliveLocked(key identity.Key) bool {
	f := c.fellows[key]
	return key == c.self || f != nil && time.Since(f.heard) < c.patience()
}

func (c *Coordinator) fitLocked(key identity.Key) bool {
	if key != c.self {
		return c.aliveLocked(key) && c.fellows[key].fit
	}
	if time.Since(c.started) < c.patience() {
		for _, other := range c.charter.Charter.Coordinators {
			if f := c.fellows[other.Key]; other.Key != c.self && (f == nil || !f.caughtUp) {
				return false
			}
		}
	}
	return c.storeFault == nil
}

// rulersLocked returns the coordinators among which the groups are divided.
func (c *Coordinator) rulersLocked() []wan.Contact {
	for _, qualifies := range []func(identity.Key) bool{c.fitLocked, c.aliveLocked} {
		rulers := slices.DeleteFunc(slices.Clone(c.charter.Charter.Coordinators), func(other wan.Contact) bool { return !qualifies(other.Key) })
		if len(rulers) > 0 {
			return rulers
		}
	}
	return []wan.Contact{{Key: c.self}}
}

func masterOf(owner model.HomeID, rulers []wan.Contact) identity.Key {
	if len(rulers) == 1 {
		return rulers[0].Key
	}
	return circle.Rank(owner, rulers)[0].Key
}

func (c *Coordinator) isFellow(key identity.Key) bool {
	return slices.ContainsFunc(c.terms.Load().Coordinators, func(other wan.Contact) bool { return other.Key == key })
}

// keepFellows listens to each coordinator in the charter until ctx ends, and
// plans at once when the groups are to be divided anew.
func (c *Coordinator) keepFellows(ctx context.Context) {
	var (
		all    sync.WaitGroup
		rulers []wan.Contact
	)
	defer all.Wait()
	for wait := time.Duration(0); wake.Wait(ctx, wait); wait = min(c.patience()/16, time.Second) {
		c.mu.Lock()
		for key, f := range c.fellows {
			if !c.isFellow(key) {
				f.stop()
				delete(c.fellows, key)
			}
		}
		for _, other := range c.charter.Charter.Coordinators {
			if other.Key != c.self && c.fellows[other.Key] == nil {
				ctx, stop := context.WithCancel(ctx)
				// Until it has had time to answer, its groups are presumed its own.
				f := &fellow{heard: time.Now(), fit: true, stop: stop}
				c.fellows[other.Key] = f
				all.Go(func() { c.listenTo(ctx, other.Key, f) })
			}
		}
		was := rulers
		rulers = c.rulersLocked()
		c.mu.Unlock()
		if !slices.EqualFunc(was, rulers, func(a, b wan.Contact) bool { return a.Key == b.Key }) {
			c.cfg.Log.Info().Int("coordinators", len(rulers)).Msg("dividing the groups")
			c.replan.Fire()
		}
	}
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
		case c.aliveLocked(charter.Coordinators[i].Key):
			return wire.Conflict.Errorf("coordinator %s is running, or was within the last heartbeat; stop it first", key)
		}
		charter.Coordinators = slices.Delete(slices.Clone(charter.Coordinators), i, i+1)
		e.putCharter(charter)
		return nil
	})
}
