package coordinator

import (
	"context"
	"errors"
	"slices"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/wan/circle"
)

// fullStore answers, but refuses to set a key while it is full.
type fullStore struct {
	Store
	full atomic.Bool
}

func (s *fullStore) Commit(ctx context.Context, seen Revision, writes []Write) (Revision, error) {
	if s.full.Load() && slices.ContainsFunc(writes, func(w Write) bool { return w.Value != nil }) {
		return seen, errors.New("no space left")
	}
	return s.Store.Commit(ctx, seen, writes)
}

func TestAStoreThatAnswersButTakesNoWritesIsAFault(t *testing.T) {
	for _, shared := range []bool{true, false} {
		synctest.Test(t, func(t *testing.T) {
			w := newWorld(t)
			store := &fullStore{}
			w.change = func(c *Config) {
				store.Store = c.Store
				c.Store = store
				if !shared {
					c.Peer = nil
				}
			}
			n := w.startMany(1)[0]
			store.full.Store(true)
			if _, err := n.Invite(t.Context(), circle.DefaultInvite()); !errors.Is(err, wire.Unavailable) {
				t.Fatalf("a ticket gave %v", err)
			}
			time.Sleep(10 * beat)
			if fault := n.Status().StoreFault; n.Fit() || fault != "no space left" {
				t.Errorf("shared %v: fit %v, with the fault %q", shared, n.Fit(), fault)
			}

			store.full.Store(false)
			time.Sleep(beat)
			if !n.Fit() {
				t.Errorf("shared %v: still %q", shared, n.Status().StoreFault)
			}
			w.ticket(n, 1)
			commits := len(w.store.since(0))
			time.Sleep(10 * beat)
			if now := len(w.store.since(0)); now != commits {
				t.Errorf("a store that works got %d further writes", now-commits)
			}
		})
	}
}
