package coordinator

import (
	"context"
	"errors"
	"time"

	"github.com/porch-backup/porch/internal/wake"
)

// probeKey is written only to find out whether a store that has failed works again.
const probeKey = "probe"

// writeChecker is a Store that can tell, without a change, whether it would take one.
type writeChecker interface {
	CheckWritable(ctx context.Context) error
}

// noteStore records whether the store took a commit.
func (c *Coordinator) noteStore(err error) {
	if errors.Is(err, ErrRewound) {
		c.cfg.Fatal(err)
	}
	c.mu.Lock()
	was := c.storeFault
	c.storeFault = err
	c.mu.Unlock()
	switch {
	case was == nil && err != nil:
		c.cfg.Log.Error().Err(err).Msg("the store takes no changes; heartbeats go on, and changes wait")
	case was != nil && err == nil:
		c.cfg.Log.Info().Msg("the store takes changes again")
		c.replan.Fire()
	}
}

// probe keeps storeFault current until ctx ends. A coordinator that cannot write
// gives up its groups to one that can.
func (c *Coordinator) probe(ctx context.Context) {
	for wake.Wait(ctx, min(c.period()/3, 5*time.Second)) {
		c.mu.Lock()
		seen := c.revision
		failing := c.storeFault != nil
		c.mu.Unlock()
		quick, cancel := context.WithTimeout(ctx, min(c.cluster.timeout()/2, storeTimeout))
		err := c.checkStore(quick, seen)
		// A store that is full or read-only still answers, so only a write ends a fault.
		if failing && err == nil {
			err = c.writeProbe(quick, seen)
		}
		cancel()
		proven := failing || err != nil
		if proven && ctx.Err() == nil && !errors.Is(err, ErrConflict) {
			c.noteStore(err)
		}
	}
}

// checkStore asks the store, without writing, whether it could take a commit.
func (c *Coordinator) checkStore(ctx context.Context, seen Revision) error {
	if _, err := c.cfg.Store.Commit(ctx, seen, []Write{{Key: probeKey, Guard: true}}); err != nil {
		return err
	}
	if checker, ok := c.cfg.Store.(writeChecker); ok {
		return checker.CheckWritable(ctx)
	}
	return nil
}

func (c *Coordinator) writeProbe(ctx context.Context, seen Revision) error {
	writes := []Write{write(probeKey, true)}
	at, err := c.cfg.Store.Commit(ctx, seen, writes)
	if err != nil {
		return err
	}
	return c.awaitRevision(ctx, at, writes)
}
