package depot

import (
	"context"
	"errors"

	"github.com/porch-backup/porch/agent/roster"
	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/scheduler"
	"github.com/porch-backup/porch/wan/circle"
)

// sendNext sends what the depot lacks of the oldest outgoing archive, and reports
// whether there was one.
func (c *Client) sendNext(ctx context.Context, view *roster.View) (bool, error) {
	group, ok := view.Current()
	if !ok || !c.cfg.Catalog.Certainty().Ready {
		return false, nil
	}
	var (
		oldest buffer.Pending
		slots  block.Slots
	)
	policy := view.Charter().Depot
	absent := c.cfg.Absent(group)
	for p := range c.cfg.Buffer.EachPending {
		lacks := toSend(policy, group.K, p.Placed, p.Depot, absent)
		if p.Group != group.ID || lacks == 0 {
			continue
		}
		if slots == 0 || p.Number < oldest.Number {
			oldest, slots = p, lacks
		}
	}
	if slots == 0 {
		return false, nil
	}
	// The homes come first, unless the intake waits for this very archive.
	class := scheduler.Safe
	if c.cfg.Buffer.Usage().IntakeWaits {
		class = scheduler.Offsite
	}
	return true, c.send(ctx, group, oldest.ID, slots, class)
}

func (c *Client) send(ctx context.Context, group circle.Group, id block.ArchiveID, slots block.Slots, class scheduler.Class) error {
	a, _, err := c.cfg.Buffer.Archive(id)
	if err != nil {
		return err
	}
	content, err := c.cfg.Buffer.OpenArchive(a)
	if errors.Is(err, buffer.ErrNotLocal) && !a.Local() {
		return nil // deleted or evicted just now
	} else if err != nil {
		return err
	}
	defer content.Close()
	descriptor, coded, err := c.cfg.Code(group, a, content)
	for slot := range slots.All() {
		if err == nil {
			err = put(ctx, c.cfg.Roster, c.cfg.Line, scheduler.Flow{Class: class}, block.Header{Slot: slot, Descriptor: descriptor}, coded(slot))
		}
		if err == nil {
			c.nextSweep = min(c.nextSweep, c.cfg.Roster.View().Heartbeat())
			err = c.cfg.Buffer.RecordDeposited(block.ID{Shelf: block.Shelf{Group: group.ID, Slot: slot}, Archive: id})
		}
	}
	if err == nil && a.Life == buffer.Live {
		// A block that was there already may have been in the trash.
		err = c.mark(ctx, []blockSet{{group.ID, id, slots}}, false)
	}
	if errors.Is(err, archive.ErrWrongContent) || errors.Is(err, wire.Invalid) || block.IsLoss(err) {
		err = errors.Join(err, c.cfg.Buffer.CheckArchive(id))
	}
	return err
}

// releaseEarly turns outgoing archives into caches once only others have work to do for
// them. A depot that fails must never stall the intake: it gets its copy later,
// fetched back from the homes.
func (c *Client) releaseEarly(view *roster.View) error {
	policy := view.Charter().Depot
	stuck := c.Trouble() != nil && c.cfg.Buffer.Usage().IntakeWaits
	group, ok := view.Current()
	if !ok || (policy != circle.Assist && !stuck) {
		return nil
	}
	enough := func(placed, inDepot block.Slots) bool { return mayRelease(policy, group, placed, inDepot, stuck) }
	var ids []block.ArchiveID
	for p := range c.cfg.Buffer.EachPending {
		if p.Group == group.ID && enough(p.Placed, p.Depot) {
			ids = append(ids, p.ID)
		}
	}
	c.sweepDue = c.sweepDue || len(ids) > 0
	return c.cfg.Buffer.ReleaseEarly(group.ID, enough, ids...)
}
