package disperse

import (
	"context"
	"crypto/rand"
	"errors"
	"slices"

	"github.com/porch-backup/porch/agent/roster"
	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/wan/peer"
)

// mark tells the holder of a page of deletions, or of deletions undone.
func (c *courier) mark(ctx context.Context, trash bool) (bool, error) {
	if c.Buffer.Untold(c.shelf) == 0 {
		return false, nil
	}
	var ids []block.ArchiveID
	err := c.Buffer.EachArchiveIn(buffer.UntoldArchives, func(a buffer.Archive) error {
		if p := a.In(c.shelf.Group); p != nil && a.Untold(*p).Has(c.shelf.Slot) && a.Unwanted(*p) == trash {
			ids = append(ids, a.ID)
		}
		if len(ids) == peer.PageSize {
			return buffer.ErrStop
		}
		return nil
	})
	if err != nil || len(ids) == 0 {
		return false, err
	}
	if err := c.tell(ctx, ids, trash); err != nil {
		return false, err
	}
	c.poke.Fire() // there may be another page
	return true, nil
}

// remind names the blocks that failed an audit, and more that the holder lacks and
// will not be sent. It usually knows of them already, but not if it had let one go
// before its archive came back.
func (c *courier) remind(ctx context.Context, failed []block.ArchiveID) (err error) {
	var ids []block.ArchiveID
	group, _ := c.Roster.View().Group(c.shelf.Group)
	if spare, found := c.Buffer.LeastSpare(); found && spare < group.N()-group.K {
		ids, err = c.sample(peer.PageSize-len(failed), func(a buffer.Archive) bool {
			p := a.In(group.ID)
			return p != nil && a.Listed() && a.Use != buffer.Outgoing && !a.Unwanted(*p) && !p.Placed.Has(c.shelf.Slot)
		})
	}
	if ids = append(ids, failed...); err != nil || len(ids) == 0 {
		return err
	}
	return c.tell(ctx, ids, false)
}

func (c *courier) tell(ctx context.Context, ids []block.ArchiveID, trash bool) error {
	absent, err := roster.Call(ctx, c.Roster, c.holder, peer.CallMark, peer.Mark{Blocks: peer.Blocks{Shelf: c.shelf, Archives: ids}, Trash: trash})
	if err != nil {
		return err
	}
	return c.Buffer.UpdateArchives(func(a *buffer.Archive) {
		if p := a.In(c.shelf.Group); p != nil {
			c.set(a, peer.Item{Held: !slices.Contains(absent, a.ID), Settled: p.Settled.Has(c.shelf.Slot), Trashed: trash})
		}
	}, ids...)
}

// sample returns up to count of the group's archives that fit. It relies on their
// ids being as good as random.
func (c *courier) sample(count int, fits func(buffer.Archive) bool) (ids []block.ArchiveID, err error) {
	if c.Buffer.Groups()[c.shelf.Group] == 0 {
		return nil, nil
	}
	var start block.ArchiveID
	_, _ = rand.Read(start[:]) // never fails
	pick := func(a buffer.Archive) error {
		if len(ids) == count || len(ids) > 0 && ids[0] == a.ID {
			return buffer.ErrStop
		}
		if fits(a) {
			ids = append(ids, a.ID)
		}
		return nil
	}
	err = errors.Join(c.Buffer.EachArchiveAfter(start, pick), c.Buffer.EachArchiveAfter(block.ArchiveID{}, pick))
	return ids, err
}
