package coordinator

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/porch-backup/porch/internal/wake"
)

// The state in memory is always the store as it was at one revision. Every
// change reaches it from here, whichever coordinator made it.

// reload takes in all that the store has. It waits for no commit of this
// coordinator's, since those may be waiting for it.
func (c *Coordinator) reload(ctx context.Context) error {
	at, err := c.cfg.Store.Load(ctx, func(key string, value []byte) error {
		c.mu.Lock()
		defer c.mu.Unlock()
		return c.loadLocked(key, value)
	})
	if err != nil {
		return fmt.Errorf("loading the circle: %w", err)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.revision = max(c.revision, at)
	c.advanced.Fire()
	return nil
}

func (c *Coordinator) advanceLocked(to Revision, writes []Write) error {
	if to <= c.revision {
		return nil
	}
	for _, w := range writes {
		if !w.Guard {
			if err := c.loadLocked(w.Key, w.Value); err != nil {
				return err
			}
		}
	}
	c.revision = to
	c.advanced.Fire()
	return nil
}

// awaitRevision waits until the state has come to a revision. The writes are those of
// that revision, if the caller made it.
func (c *Coordinator) awaitRevision(ctx context.Context, revision Revision, writes []Write) (err error) {
	for {
		advanced := c.advanced.Next()
		c.mu.Lock()
		if writes != nil && revision == c.revision+1 {
			err = c.advanceLocked(revision, writes)
		}
		there := c.revision >= revision
		c.mu.Unlock()
		if there || err != nil {
			return err
		}
		if !wake.Wait(ctx, storeTimeout, advanced) {
			return ctx.Err()
		}
	}
}

// follow takes in the other coordinators' commits until ctx ends.
func (c *Coordinator) follow(ctx context.Context) {
	backoff := wake.Backoff{Most: time.Second}
	for wait := time.Duration(0); wake.Wait(ctx, wait); wait = backoff.Next() {
		c.mu.Lock()
		after := c.revision
		c.mu.Unlock()
		err := c.cfg.Store.Watch(ctx, after, func(at Revision, writes []Write) error {
			backoff.Reset()
			c.mu.Lock()
			defer c.mu.Unlock()
			if err := c.advanceLocked(at, writes); err != nil {
				c.cfg.Fatal(err) // most likely a newer coordinator wrote it
				return err
			}
			return nil
		})
		if errors.Is(err, ErrBehind) {
			err = c.reload(ctx)
		}
		if err != nil && ctx.Err() == nil {
			c.cfg.Log.Debug().Err(err).Msg("following the store")
		}
	}
}
