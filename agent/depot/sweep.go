package depot

import (
	"bytes"
	"context"
	"errors"
	"time"

	"github.com/porch-backup/porch/agent/roster"
	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/scheduler"
	"github.com/porch-backup/porch/wan/circle"
	"github.com/porch-backup/porch/wan/depot"
	"github.com/porch-backup/porch/wan/peer"
)

// blockSet names some blocks of one archive.
type blockSet struct {
	group   block.GroupID
	archive block.ArchiveID
	slots   block.Slots
}

// mark tells the depot of blocks that go into its trash or come out, and then
// the catalogue.
func (c *Client) mark(ctx context.Context, sets []blockSet, trash bool) error {
	m := depot.Mark{Trash: trash}
	for _, one := range sets {
		for slot := range one.slots.All() {
			m.Blocks = append(m.Blocks, depot.Cursor{Group: one.group, Archive: one.archive}.Block(slot))
		}
	}
	if len(m.Blocks) == 0 {
		return nil
	}
	_, err := call(ctx, c.cfg.Roster, depot.CallMark, m)
	for _, one := range sets {
		if err == nil {
			err = c.cfg.Buffer.RecordDepotMarked(one.group, one.archive, one.slots, trash)
		}
	}
	return err
}

// markBatch collects, over a pass of the catalogue, the blocks that should go into
// the depot's trash or come out, and tells the depot a page at a time.
type markBatch struct {
	client         *Client
	view           *roster.View
	online         map[block.GroupID]block.Slots
	trash, untrash []blockSet
	blocks         int
}

func (c *Client) newMarkBatch(view *roster.View) *markBatch {
	batch := &markBatch{client: c, view: view, online: map[block.GroupID]block.Slots{}}
	for _, g := range view.Own() {
		for slot, s := range g.Slots {
			batch.online[g.ID] = batch.online[g.ID].With(uint8(slot), c.cfg.Roster.Online(s.Holder))
		}
	}
	return batch
}

func (batch *markBatch) add(ctx context.Context, a buffer.Archive) error {
	for _, p := range a.Placements {
		keep := worthKeeping(batch.view.Charter().Depot, a, p, batch.online[p.Group])
		trash := p.Depot.Live() &^ keep
		untrash := p.Depot.Trashed & keep
		if batch.blocks+(trash|untrash).Count() > depot.PageSize {
			if err := batch.flush(ctx); err != nil {
				return err
			}
		}
		batch.blocks += (trash | untrash).Count()
		if trash != 0 {
			batch.trash = append(batch.trash, blockSet{p.Group, a.ID, trash})
		}
		if untrash != 0 {
			batch.untrash = append(batch.untrash, blockSet{p.Group, a.ID, untrash})
		}
	}
	return nil
}

func (batch *markBatch) flush(ctx context.Context) error {
	err := errors.Join(batch.client.mark(ctx, batch.untrash, false), batch.client.mark(ctx, batch.trash, true))
	batch.trash, batch.untrash, batch.blocks = nil, nil, 0
	return err
}

// passOnDeletions passes on deletions, and deletions undone.
func (c *Client) passOnDeletions(ctx context.Context, view *roster.View) error {
	if c.cfg.Buffer.Count(buffer.UntoldArchives) == 0 || time.Since(c.toldAt) < view.Heartbeat() {
		return nil
	}
	batch := c.newMarkBatch(view)
	err := c.cfg.Buffer.EachArchiveIn(buffer.UntoldArchives, func(a buffer.Archive) error { return batch.add(ctx, a) })
	err = errors.Join(err, batch.flush(ctx))
	if err == nil {
		c.toldAt = time.Now()
	}
	return err
}

// sweep goes through the whole catalogue. It runs after each listing and when a
// holder comes back, and at growing intervals while something is unfinished.
func (c *Client) sweep(ctx context.Context, view *roster.View) error {
	batch := c.newMarkBatch(view)
	state := append(wire.Encode(view.Own()), wire.Encode(batch.online)...)
	if !bytes.Equal(state, c.sweptState) {
		c.sweepBackoff.Reset()
		c.sweepDue = c.sweepDue || c.hasBlocks
	}
	due := c.sweepDue || time.Since(c.sweptAt) > c.nextSweep
	if !due || !c.cfg.Catalog.Certainty().Ready {
		return nil
	}
	var (
		keepsAll   = view.Charter().Depot == circle.All
		unfinished bool
		hasBlocks  bool
		collect    = map[block.Shelf][]block.ArchiveID{}
		lacking    []block.ArchiveID
	)
	err := c.cfg.Buffer.EachArchive(func(a buffer.Archive) error {
		for _, p := range a.Placements {
			hasBlocks = hasBlocks || p.Depot.Kept != 0
			if !keepsAll && p.Depot.Live() != 0 {
				unfinished = true // under the other policies, the depot keeps a block only for a time
			}
			for slot := range (toCollect(a, p) & batch.online[p.Group]).All() {
				unfinished = true
				shelf := block.Shelf{Group: p.Group, Slot: slot}
				collect[shelf] = append(collect[shelf], a.ID)
				if len(collect[shelf]) == peer.PageSize {
					c.remind(ctx, view, shelf, collect[shelf])
					delete(collect, shelf)
				}
			}
		}
		switch p := a.Target(); {
		case p == nil:
		case keepsAll && needsBackfill(a, *p):
			unfinished = true
			if len(lacking) < backfillPage {
				lacking = append(lacking, a.ID)
			}
		case !keepsAll && p.Depot.Owed:
			return c.cfg.Buffer.WaiveDepotCopy(p.Group, a.ID)
		}
		return batch.add(ctx, a)
	})
	for shelf, archives := range collect {
		c.remind(ctx, view, shelf, archives)
	}
	if err := errors.Join(err, batch.flush(ctx)); err != nil {
		return err
	}
	c.sweptAt = time.Now()
	c.sweptState = state
	c.sweepDue = false
	c.hasBlocks = hasBlocks
	c.nextSweep = c.cfg.CheckInterval
	if unfinished {
		c.sweepBackoff.Most = c.cfg.CheckInterval
		c.nextSweep = max(c.sweepBackoff.Next(), view.Heartbeat())
	}
	return c.backfill(ctx, view, lacking)
}

// needsBackfill reports whether the depot lacks an archive that the homes can give it.
func needsBackfill(a buffer.Archive, p buffer.Placement) bool {
	return a.Listed() && p.Depot.Kept.Count() < p.K && a.Use != buffer.Outgoing && a.Spare() >= 0
}

// remind tells a holder of blocks that it should have. It asks the holder to take them
// out of its trash, and a holder that does not have such a block rebuilds it.
func (c *Client) remind(ctx context.Context, view *roster.View, shelf block.Shelf, archives []block.ArchiveID) {
	group, _ := view.Group(shelf.Group)
	_, _ = roster.Call(ctx, c.cfg.Roster, group.Holder(shelf.Slot), peer.CallMark, peer.Mark{Blocks: peer.Blocks{Shelf: shelf, Archives: archives}}) // or else in the next sweep
}

// backfillPage is how many archives one sweep finds for a depot that lacks them.
const backfillPage = 256

// backfill gives the depot the archives that it missed or has lost. New backups
// come first.
func (c *Client) backfill(ctx context.Context, view *roster.View, ids []block.ArchiveID) error {
	for _, id := range ids {
		for sent := true; sent; {
			var err error
			sent, err = c.sendNext(ctx, c.cfg.Roster.View())
			if err != nil {
				return err
			}
		}
		a, _, err := c.cfg.Buffer.Archive(id)
		if err != nil {
			return err
		}
		p := a.Target()
		if p == nil || !a.Listed() {
			continue
		}
		group, open := view.Group(p.Group)
		if !open {
			continue
		}
		if !a.Local() && c.cfg.Fetch(ctx, a, scheduler.Background) != nil {
			continue // its holders may be asleep
		}
		if err := c.send(ctx, group, id, toSend(circle.All, p.K, p.Placed, p.Depot.Kept, 0), scheduler.Background); err != nil {
			return err
		}
		c.nextSweep = 0
	}
	return nil
}
