package coordinator

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/porch-backup/porch/model"
)

// round is what Run does once a heartbeat period.
func (c *Coordinator) round(ctx context.Context) error {
	return errors.Join(c.amendCharter(ctx), c.updatePresence(ctx), c.plan(ctx), c.deleteExpired(ctx))
}

func (c *Coordinator) amendCharter(ctx context.Context) error {
	return c.change(ctx, func(e *edit) error {
		e.putCharter(c.wantedCharter(*c.charter.Charter, false))
		return nil
	})
}

// updatePresence notices who has fallen silent, and saves the changed histories of
// the homes whose master this is.
func (c *Coordinator) updatePresence(ctx context.Context) error {
	var changed []*home
	c.mu.Lock()
	masters := c.cluster.mastersLocked()
	for _, h := range c.known() {
		if h.member().Standing == model.Removed {
			continue
		}
		wentOffline := c.presence.expireLocked(h)
		if wentOffline && h.via == nil {
			c.cluster.publishLocked(h)
		}
		due := c.presence.worthSavingLocked(h) && masterOf(h.member().ID, masters) == c.self
		if due && h.buckets.saves.take(saveLimit, c.period()) {
			changed = append(changed, h)
		}
	}
	c.mu.Unlock()
	for batch := range slices.Chunk(changed, commitSize-1) {
		err := c.change(ctx, func(e *edit) error {
			for _, h := range batch {
				e.store(write(numbered(historyKey, uint64(h.member().ID)), h.history))
			}
			e.store(write(livenessKey, c.presence.liveness))
			return nil
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// deleteExpired deletes old tickets, and the mark of a restored store once the
// members have had time to call.
func (c *Coordinator) deleteExpired(ctx context.Context) error {
	return c.change(ctx, func(e *edit) error {
		if c.outdated && time.Since(c.started) > 2*c.presence.timeout() {
			e.store(Write{Key: outdatedKey})
		}
		c.invitations.deleteExpiredLocked(e)
		return nil
	})
}
