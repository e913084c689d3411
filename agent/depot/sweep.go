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

// marking names some blocks of one archive.
type marking struct {
	group   block.GroupID
	archive block.ArchiveID
	slots   block.Slots
}

// mark tells the depot of blocks that go into its trash or come out, and then
// the catalogue.
func (d *Depositor) mark(ctx context.Context, markings []marking, trash bool) error {
	m := depot.Mark{Trash: trash}
	for _, one := range markings {
		for slot := range one.slots.All() {
			m.Blocks = append(m.Blocks, depot.Cursor{Group: one.group, Archive: one.archive}.Block(slot))
		}
	}
	if len(m.Blocks) == 0 {
		return nil
	}
	_, err := call(ctx, d.Roster, depot.CallMark, m)
	for _, one := range markings {
		if err == nil {
			err = d.update(one.group, one.archive, func(s *buffer.Stock) {
				if s.Trashed &^= one.slots; trash {
					s.Trashed |= one.slots & s.Kept
				}
			})
		}
	}
	return err
}

// review is one pass over some of the catalogue. It gathers what is to be said
// to the depot, and says it a page at a time.
type review struct {
	*Depositor
	view           *roster.View
	online         map[block.GroupID]block.Slots
	trash, untrash []marking
	blocks         int
}

func (d *Depositor) newReview(view *roster.View) *review {
	r := &review{Depositor: d, view: view, online: map[block.GroupID]block.Slots{}}
	for _, g := range view.Own() {
		for slot, s := range g.Slots {
			r.online[g.ID] = r.online[g.ID].With(uint8(slot), d.Roster.Online(s.Holder))
		}
	}
	return r
}

func (r *review) judge(ctx context.Context, a buffer.Archive) error {
	for _, p := range a.Placements {
		keep := worthKeeping(r.view.Charter().Depot, a, p, r.online[p.Group])
		trash, untrash := p.Depot.Live()&^keep, p.Depot.Trashed&keep
		if r.blocks+(trash|untrash).Count() > depot.PageSize {
			if err := r.flush(ctx); err != nil {
				return err
			}
		}
		if r.blocks += (trash | untrash).Count(); trash != 0 {
			r.trash = append(r.trash, marking{p.Group, a.ID, trash})
		}
		if untrash != 0 {
			r.untrash = append(r.untrash, marking{p.Group, a.ID, untrash})
		}
	}
	return nil
}

func (r *review) flush(ctx context.Context) error {
	err := errors.Join(r.mark(ctx, r.untrash, false), r.mark(ctx, r.trash, true))
	r.trash, r.untrash, r.blocks = nil, nil, 0
	return err
}

// tell passes on deletions, and deletions undone.
func (d *Depositor) tell(ctx context.Context, view *roster.View) error {
	if d.Buffer.Count(buffer.UntoldArchives) == 0 || time.Since(d.told) < view.Heartbeat() {
		return nil
	}
	r := d.newReview(view)
	err := d.Buffer.EachArchiveIn(buffer.UntoldArchives, func(a buffer.Archive) error { return r.judge(ctx, a) })
	if err = errors.Join(err, r.flush(ctx)); err == nil {
		d.told = time.Now()
	}
	return err
}

// sweep goes through the whole catalogue: after each list, and while something
// is unfinished, ever more seldom or when a holder comes back.
func (d *Depositor) sweep(ctx context.Context, view *roster.View) error {
	r := d.newReview(view)
	state := append(wire.Encode(view.Own()), wire.Encode(r.online)...)
	if !bytes.Equal(state, d.sweptAs) {
		d.unfinished.Reset()
		d.sweepDue = d.sweepDue || d.stocked
	}
	if due := d.sweepDue || time.Since(d.swept) > d.nextSweep; !due || !d.Certainty().Ready {
		return nil
	}
	keeps, unfinished, stocked := view.Charter().Depot, false, false
	collect, lacking := map[block.Shelf][]block.ArchiveID{}, []block.ArchiveID{}
	err := d.Buffer.EachArchive(func(a buffer.Archive) error {
		for _, p := range a.Placements {
			stocked = stocked || p.Depot.Kept != 0
			unfinished = unfinished || keeps != circle.All && p.Depot.Live() != 0
			for slot := range (toCollect(a, p) & r.online[p.Group]).All() {
				shelf := block.Shelf{Group: p.Group, Slot: slot}
				if collect[shelf], unfinished = append(collect[shelf], a.ID), true; len(collect[shelf]) == peer.PageSize {
					d.remind(ctx, view, shelf, collect[shelf])
					delete(collect, shelf)
				}
			}
		}
		if p := a.Target(); p != nil && keeps == circle.All && a.Listed() && p.Depot.Kept.Count() < p.K && a.Use != buffer.Outgoing && a.Spare() >= 0 {
			if unfinished = true; len(lacking) < backfillPage {
				lacking = append(lacking, a.ID)
			}
		} else if p != nil && keeps != circle.All && p.Depot.Owed {
			return d.update(p.Group, a.ID, func(s *buffer.Stock) { s.Owed = false })
		}
		return r.judge(ctx, a)
	})
	for shelf, archives := range collect {
		d.remind(ctx, view, shelf, archives)
	}
	if err = errors.Join(err, r.flush(ctx)); err != nil {
		return err
	}
	d.swept, d.sweptAs, d.sweepDue, d.stocked, d.nextSweep = time.Now(), state, false, stocked, d.CheckInterval
	if d.unfinished.Most = d.CheckInterval; unfinished {
		d.nextSweep = max(d.unfinished.Next(), view.Heartbeat())
	}
	return d.backfill(ctx, view, lacking)
}

// remind tells a holder of blocks that it should have. Taking them out of a trash
// that they are not in does just that.
func (d *Depositor) remind(ctx context.Context, view *roster.View, shelf block.Shelf, archives []block.ArchiveID) {
	group, _ := view.Group(shelf.Group)
	_, _ = roster.Call(ctx, d.Roster, group.Holder(shelf.Slot), peer.CallMark, peer.Mark{Blocks: peer.Blocks{Shelf: shelf, Archives: archives}}) // or else in the next sweep
}

// backfillPage is how many archives one sweep finds for a depot that lacks them.
const backfillPage = 256

// backfill gives the depot the archives that it missed or has lost. New backups
// come first.
func (d *Depositor) backfill(ctx context.Context, view *roster.View, ids []block.ArchiveID) error {
	for _, id := range ids {
		for sent := true; sent; {
			var err error
			if sent, err = d.sendNext(ctx, d.Roster.View()); err != nil {
				return err
			}
		}
		a, _, err := d.Buffer.Archive(id)
		if err != nil {
			return err
		}
		p := a.Target()
		if p == nil || !a.Listed() {
			continue
		}
		group, open := view.Group(p.Group)
		if !open || !a.Local() && d.Fetch(ctx, a, scheduler.Background) != nil {
			continue // its holders may be asleep
		}
		if err := d.send(ctx, group, id, toSend(circle.All, p.K, p.Placed, p.Depot.Kept, 0), scheduler.Background); err != nil {
			return err
		}
		d.nextSweep = 0
	}
	return nil
}
