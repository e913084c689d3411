package disperse

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/porch-backup/porch/agent/internal/protection"
	"github.com/porch-backup/porch/agent/roster"
	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/wake"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/scheduler"
	"github.com/porch-backup/porch/wan/circle"
)

// move brings archives from older groups to the current one, in the background.
// The old blocks are given up only when all the new ones are placed.
func (d *Disperser) move(ctx context.Context) {
	var done []byte // the groups as they were when a pass last left nothing undone
	var doneAt time.Time
	for {
		changed := d.Roster.Changed()
		view := d.Roster.View()
		groups := wire.Encode(view.Own())
		if !slices.Equal(groups, done) || time.Since(doneAt) > d.CheckInterval {
			finished, err := d.movePass(ctx, view)
			if finished {
				done = groups
				doneAt = time.Now()
			} else if err != nil && ctx.Err() == nil {
				d.Log.Debug().Err(err).Msg("moving archives to the current group")
			}
		}
		if err := d.resend(ctx, view); err != nil && ctx.Err() == nil {
			d.Log.Debug().Err(err).Msg("sending blocks that a new holder cannot rebuild")
		}
		if !wake.Wait(ctx, min(protection.PollBeats*view.Heartbeat(), d.CheckInterval), changed) {
			return
		}
	}
}

// maxMoveFailures is how many archives a pass may fail to fetch before it gives up.
const maxMoveFailures = 16

var errRegrouped = errors.New("the groups have changed")

func (d *Disperser) movePass(ctx context.Context, view *roster.View) (finished bool, err error) {
	current, ok := view.Current()
	// An archive that was on its way when the groups changed may yet arrive in an old one.
	settled := true
	for pending := range d.Buffer.EachPending {
		settled = settled && pending.Group == current.ID
	}
	placed := d.Buffer.Groups()
	delete(placed, current.ID)
	if !ok || len(placed) == 0 {
		return settled, nil
	}
	certainty := d.Catalog.Certainty()
	hasLostSlot := slices.ContainsFunc(current.Slots, func(s circle.Slot) bool { return s.Holder == 0 })
	if !certainty.Ready || certainty.Partial || hasLostSlot {
		return false, nil
	}
	failures := 0
	err = d.Buffer.EachArchive(func(a buffer.Archive) error {
		if now, _ := d.Roster.View().Current(); now.ID != current.ID {
			return errRegrouped
		}
		if p := a.In(current.ID); p != nil && p.Complete() {
			// A rebuilt catalogue does not know that a move had been made.
			return d.Buffer.SetTarget(a.ID, *p)
		}
		if !shouldMove(view, a) {
			return nil
		}
		if err := d.moveOne(ctx, a, current); err != nil {
			failures++
			if failures > maxMoveFailures || ctx.Err() != nil {
				return err
			}
		}
		return nil
	})
	return settled && err == nil && failures == 0, err
}

// shouldMove reports whether an archive is in a group with a worse code, or in
// an old one that will never complete it.
func shouldMove(view *roster.View, a buffer.Archive) bool {
	p := a.Target()
	if p == nil || !a.Listed() || a.Use == buffer.Outgoing || !a.Readable() {
		return false
	}
	g, open := view.Group(p.Group)
	if !open || g.Current {
		return false
	}
	for slot, s := range g.Slots {
		beingRebuilt := s.Holder != 0 && s.Reassigned
		if !p.Placed.Has(uint8(slot)) && !beingRebuilt {
			return true
		}
	}
	return g.Moving
}

func (d *Disperser) moveOne(ctx context.Context, a buffer.Archive, to circle.Group) error {
	// New backups come first, so a move waits until little else is outgoing.
	for {
		changed := d.Buffer.Changed()
		usage := d.Buffer.Usage()
		if usage.Outgoing <= usage.Size/16 && d.Buffer.Admits(buffer.Outgoing, buffer.ArchiveRoom(a.Label.Size)) {
			break
		}
		if !wake.Wait(ctx, time.Minute, changed) {
			return ctx.Err()
		}
	}
	a, _, err := d.Buffer.Archive(a.ID)
	if err == nil && !a.Local() {
		err = d.Fetch(ctx, a, scheduler.Background)
	}
	if err != nil {
		return err
	}
	return d.Buffer.StartMove(a.ID, to.ID)
}
