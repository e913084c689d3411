package disperse

import (
	"context"
	"encoding/binary"
	"errors"
	"hash/fnv"
	"slices"
	"time"

	"github.com/porch-backup/porch/agent/internal/spares"
	"github.com/porch-backup/porch/internal/spare"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan/circle"
)

// This file is how the worker of an extra shelf decides whether its home is a spare, whose
// blocks make archives safe.

var errNotFindable = errors.New("a recovering gateway might not find it")

// reviewSpare brings the catalogue in line with whether the home is a spare. It asks nobody, so
// a home stops being one even while it is away.
func (w *slotWorker) reviewSpare() error {
	if w.role == asHolder {
		return nil
	}
	if w.isDiscredited() {
		if err := w.buffer.ForgetExtraShelf(w.extraShelf()); err != nil {
			return err
		}
	}
	isSpare := w.isFindable() && w.isFitToBeSpare()
	if err := w.buffer.SetSpare(w.extraShelf(), isSpare); err != nil {
		return err
	}
	w.update(func(s *slotState) { s.isSpare = isSpare })
	return nil
}

// isDiscredited reports whether the home's extra blocks have stopped counting, as a barred holder's do.
func (w *slotWorker) isDiscredited() bool {
	return w.role == asExtra && w.state.record.Strikes >= maxStrikes && !w.catalog.Rebuilding(w.shelf.Group)
}

// isFindable reports whether checkFindable has passed, with no holder that has come since.
func (w *slotWorker) isFindable() bool {
	group, _ := w.roster.View().Group(w.shelf.Group)
	return w.state.record.FindableWith == holdersSum(group)
}

// holdersSum is never 0, and changes with a group's holders.
func holdersSum(g circle.Group) uint64 {
	sum := fnv.New64a()
	for _, slot := range g.Slots {
		_, _ = sum.Write(binary.BigEndian.AppendUint32(nil, uint32(slot.Holder))) // never fails
	}
	return sum.Sum64() | 1
}

func (w *slotWorker) isFitToBeSpare() bool {
	view := w.roster.View()
	group, open := view.Group(w.shelf.Group)
	m, known := view.Member(w.holder)
	// Nobody tells a home that was put out who the members are.
	me, _ := view.Member(view.Me)
	canFindMembers := view.IsSmall() && me.Standing != model.Removed
	return open && known && canFindMembers && mayBeSpare(group, m) && w.state.record.Strikes < maxStrikes
}

// becomeSpare makes the home a spare, if its slot needs one and a recovering gateway could find it.
func (w *slotWorker) becomeSpare(ctx context.Context) error {
	plan := w.plan.Load()
	needed := plan.group == w.shelf.Group && plan.away.Has(w.shelf.Slot)
	if w.role == asHolder || w.isFindable() || !needed || !w.isFitToBeSpare() {
		return nil
	}
	view := w.roster.View()
	group, _ := view.Group(w.shelf.Group)
	var err error
	if time.Since(w.unfindableAt) < spare.AwayFor(view.Heartbeat()) {
		err = errNotFindable
	} else {
		err = w.whileFollowing(ctx, func() error { return w.checkFindable(ctx, group, plan) })
		if errors.Is(err, errNotFindable) {
			w.unfindableAt = time.Now()
		}
	}
	if err != nil && !plan.assigns(w.extraShelf()) {
		return nil // its blocks still keep archives readable
	}
	if err != nil {
		return err
	}
	record := w.state.record
	record.FindableWith = holdersSum(group)
	if err := w.save(record); err != nil {
		return err
	}
	return w.reviewSpare()
}

// checkFindable puts the questions that a recovering gateway would: to the home for its
// shelves, and to the holders for the members. It uses none of the worker's state.
func (w *slotWorker) checkFindable(ctx context.Context, group circle.Group, plan *sparePlan) error {
	_, err := spares.Shelves(ctx, w.roster, w.holder, group.ID.Owner())
	if errors.Is(err, wire.Unsupported) {
		return errNotFindable
	}
	if err != nil {
		return err
	}
	unaware, silent := 0, 0
	for slot, s := range group.Slots {
		if plan.away.Has(uint8(slot)) {
			continue
		}
		if !w.roster.Online(s.Holder) {
			silent++
			continue
		}
		switch named, err := w.roster.AskMembers(ctx, s.Holder); {
		case err != nil && !errors.Is(err, wire.Unsupported):
			silent++
		case !slices.Contains(named, w.holder):
			unaware++
		}
	}
	switch {
	case !spare.Findable(group.K, unaware, plan.away.Count()):
		return errNotFindable
	case !spare.Findable(group.K, unaware+silent, plan.away.Count()):
		return errors.New("too few holders answer to tell whether a recovering gateway would find it")
	}
	return nil
}

// takesBlocks reports whether the home should be sent its slot's blocks.
func (w *slotWorker) takesBlocks() bool {
	if w.role == asHolder {
		return true
	}
	return w.state.isSpare && w.plan.Load().assigns(w.extraShelf())
}
