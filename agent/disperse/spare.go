package disperse

import (
	"context"
	"errors"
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
	isSpare := w.state.record.Findable && w.isFitToBeSpare()
	if err := w.buffer.SetSpare(w.extraShelf(), isSpare); err != nil {
		return err
	}
	w.update(func(s *slotState) { s.isSpare = isSpare })
	return nil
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
	if w.role == asHolder || w.state.record.Findable || !needed || !w.isFitToBeSpare() {
		return nil
	}
	view := w.roster.View()
	var err error
	if time.Since(w.unfindableAt) < spare.AwayFor(view.Heartbeat()) {
		err = errNotFindable
	} else {
		group, _ := view.Group(w.shelf.Group)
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
	record.Findable = true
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
