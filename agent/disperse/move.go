package disperse

import (
	"context"
	"errors"
	"slices"
	"time"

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
		changed, view := d.Roster.Changed(), d.Roster.View()
		if state := wire.Encode(view.Own()); !slices.Equal(state, done) || time.Since(doneAt) > d.CheckInterval {
			if finished, err := d.movePass(ctx, view); finished {
				done, doneAt = state, time.Now()
			} else if err != nil && ctx.Err() == nil {
				d.Log.Debug().Err(err).Msg("moving archives to the current group")
			}
		}
		if !wake.Wait(ctx, min(pollBeats*view.Heartbeat(), d.CheckInterval), changed) {
			return
		}
	}
}

var errRegrouped = errors.New("the groups have changed")

func (d *Disperser) movePass(ctx context.Context, view *roster.View) (finished bool, err error) {
	current, ok := view.Current()
	// An archive that was on its way when the groups changed may yet arrive in an old one.
	settled := true
	for pending := range d.Buffer.EachPending {
		settled = settled && pending.Group == current.ID
	}
	placed := d.Buffer.Groups()
	if delete(placed, current.ID); !ok || len(placed) == 0 {
		return settled, nil
	}
	if c := d.Certainty(); !c.Ready || c.Partial || slices.ContainsFunc(current.Slots, func(s circle.Slot) bool { return s.Holder == 0 }) {
		return false, nil
	}
	failures := 0
	err = d.Buffer.EachArchive(func(a buffer.Archive) error {
		if now, _ := d.Roster.View().Current(); now.ID != current.ID {
			return errRegrouped
		}
		if p := a.In(current.ID); p != nil && p.Complete() {
			// A rebuilt catalogue does not know that a move had been made.
			return d.Buffer.UpdateArchives(func(a *buffer.Archive) { retireAllBut(a, current.ID) }, a.ID)
		}
		if !shouldMove(view, a) {
			return nil
		}
		if err := d.moveOne(ctx, a, current); err != nil {
			if failures++; failures > 16 || ctx.Err() != nil {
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
	if p == nil || !a.Listed() || a.Use == buffer.Outgoing || a.Spare() < 0 {
		return false
	}
	g, open := view.Group(p.Group)
	if !open || g.Current {
		return false
	}
	for slot, s := range g.Slots {
		if !p.Placed.Has(uint8(slot)) && (s.Holder == 0 || !s.Reassigned) {
			return true
		}
	}
	return g.Moving
}

func (d *Disperser) moveOne(ctx context.Context, a buffer.Archive, to circle.Group) error {
	// New backups come first, so a move waits until little else is outgoing.
	for {
		changed, usage := d.Buffer.Changed(), d.Buffer.Usage()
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
	var missed error
	err = d.Buffer.UpdateArchives(func(a *buffer.Archive) {
		if !a.Local() {
			missed = buffer.ErrNotLocal
			return
		}
		a.Use = buffer.Outgoing
		retireAllBut(a, to.ID)
	}, a.ID)
	return errors.Join(err, missed)
}
