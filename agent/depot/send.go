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
func (d *Depositor) sendNext(ctx context.Context, view *roster.View) (bool, error) {
	group, ok := view.Current()
	if !ok || !d.Certainty().Ready {
		return false, nil
	}
	var (
		oldest buffer.Pending
		slots  block.Slots
	)
	keeps, absent := view.Charter().Depot, d.Absent(group)
	for p := range d.Buffer.EachPending {
		if lacks := toSend(keeps, group.K, p.Placed, p.Depot, absent); p.Group == group.ID && lacks != 0 && (slots == 0 || p.Number < oldest.Number) {
			oldest, slots = p, lacks
		}
	}
	if slots == 0 {
		return false, nil
	}
	// The homes come first, unless the intake waits for this very archive.
	class := scheduler.Safe
	if d.Buffer.Usage().IntakeWaits {
		class = scheduler.Offsite
	}
	return true, d.send(ctx, group, oldest.ID, slots, class)
}

func (d *Depositor) send(ctx context.Context, group circle.Group, id block.ArchiveID, slots block.Slots, class scheduler.Class) error {
	a, _, err := d.Buffer.Archive(id)
	if err != nil {
		return err
	}
	content, err := d.Buffer.OpenArchive(a)
	if errors.Is(err, buffer.ErrNotLocal) && !a.Local() {
		return nil // deleted or evicted just now
	} else if err != nil {
		return err
	}
	defer content.Close()
	descriptor, coded, err := d.Blocks(group, a, content)
	for slot := range slots.All() {
		if err == nil {
			err = put(ctx, d.Roster, d.Line, scheduler.Flow{Class: class}, block.Header{Slot: slot, Descriptor: descriptor}, coded(slot))
		}
		if err == nil {
			d.nextSweep = min(d.nextSweep, d.Roster.View().Heartbeat())
			err = d.update(group.ID, id, func(s *buffer.Stock) { s.Kept = s.Kept.With(slot, true) })
		}
	}
	if err == nil && a.Life == buffer.Live {
		// A block that was there already may have been in the trash.
		err = d.mark(ctx, []marking{{group.ID, id, slots}}, false)
	}
	if errors.Is(err, archive.ErrWrongContent) || errors.Is(err, wire.Invalid) || block.IsLoss(err) {
		err = errors.Join(err, d.Buffer.CheckArchive(id))
	}
	return err
}

// shed turns outgoing archives into caches once only others have work to do for
// them. A depot that fails must never stall the intake: it gets its copy later,
// fetched back from the homes.
func (d *Depositor) shed(view *roster.View) error {
	keeps, stuck := view.Charter().Depot, d.Trouble() != nil && d.Buffer.Usage().IntakeWaits
	group, ok := view.Current()
	if !ok || keeps != circle.Assist && !stuck {
		return nil
	}
	var ids []block.ArchiveID
	for p := range d.Buffer.EachPending {
		if p.Group == group.ID && mayShed(keeps, group, p.Placed, p.Depot, stuck) {
			ids = append(ids, p.ID)
		}
	}
	d.sweepDue = d.sweepDue || len(ids) > 0
	return d.Buffer.UpdateArchives(func(a *buffer.Archive) {
		if p := a.In(group.ID); p != nil && a.Use == buffer.Outgoing && mayShed(keeps, group, a.Firm(*p), p.Depot.Live(), stuck) {
			a.Use = buffer.Cached
		}
	}, ids...)
}
