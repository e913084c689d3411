// Package repair keeps a home's shelves whole. A holder learns from the other
// holders of a group what it should have, and rebuilds what it lacks from k of
// their blocks. That costs the owner's uplink nothing, and works while the
// owner's home is gone.
package repair

import (
	"bytes"
	"context"
	"errors"
	"maps"
	"time"

	"github.com/rs/zerolog"

	"github.com/porch-backup/porch/agent/gather"
	"github.com/porch-backup/porch/agent/holder"
	"github.com/porch-backup/porch/agent/roster"
	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/wake"
	"github.com/porch-backup/porch/internal/wire"
)

// lookBeats is how many heartbeats pass between two looks at the other holders.
const lookBeats = 10

// Repairer runs the loops of one gateway.
type Repairer struct {
	Buffer   *buffer.Buffer
	Roster   *roster.Roster
	Holder   *holder.Holder
	Gatherer *gather.Gatherer
	// CheckInterval is the time between two rescues.
	CheckInterval time.Duration
	// KeepRemoved is the least for which a removed home's blocks are kept, whatever
	// the coordinator says.
	KeepRemoved time.Duration
	// Repaired is called for each block that was rebuilt or copied.
	Repaired func()
	Log      zerolog.Logger

	looked wake.Signal
	// hopeless blocks lacked sources, and no sleeping device could bring one. They
	// rest until something changes, so that they keep no others waiting.
	hopeless map[block.ID]setback
}

type setback struct {
	at   time.Time
	seen block.Slots
}

// Look learns, until ctx ends, what the home's shelves should hold, and lets go
// of what they need not.
func (r *Repairer) Look(ctx context.Context) {
	var (
		groups   []byte
		lookedAt time.Time
	)
	// The first comes early, for a router that is switched off every night.
	rescuedAt := time.Now().Add(min(time.Hour, r.CheckInterval) - r.CheckInterval)
	for {
		changed, view := r.Roster.Changed(), r.Roster.View()
		period := lookBeats * view.Heartbeat()
		if now := wire.Encode(view.Groups()); !view.Replaced() && (!bytes.Equal(now, groups) || time.Since(lookedAt) >= period) {
			if !bytes.Equal(now, groups) {
				r.report(ctx, r.forgetCursors(view), "forgetting former shelves")
			}
			groups, lookedAt = now, time.Now()
			r.report(ctx, errors.Join(r.followAll(ctx, view), r.releaseSurplus(ctx, view)), "looking over the shelves")
			r.looked.Fire()
		}
		if time.Since(rescuedAt) >= r.CheckInterval && !view.Replaced() {
			rescuedAt = time.Now()
			r.report(ctx, r.rescue(ctx, view), "counting the blocks of little-used archives")
		}
		if !wake.Wait(ctx, min(period, r.CheckInterval)/2, changed) {
			return
		}
	}
}

// Mend rebuilds missing blocks until ctx ends.
func (r *Repairer) Mend(ctx context.Context) {
	var backoff wake.Backoff
	r.hopeless = map[block.ID]setback{}
	for {
		looked, changed, back := r.looked.Next(), r.Buffer.Changed(), r.Roster.Changed()
		missing := r.Buffer.Count(buffer.MissingBlocks)
		mended, err := r.mendPass(ctx)
		r.report(ctx, err, "repairing")
		pause := time.Hour
		switch {
		case mended > 0:
			backoff.Reset()
			pause = 0
		case missing > 0:
			backoff.Most = lookBeats * r.Roster.View().Heartbeat()
			pause, changed = max(backoff.Next(), backoff.Most/50), nil
		}
		if !wake.Wait(ctx, pause, looked, changed, back) {
			return
		}
		select {
		case <-back:
			clear(r.hopeless)
		default:
			maps.DeleteFunc(r.hopeless, func(_ block.ID, s setback) bool { return time.Since(s.at) > r.CheckInterval })
		}
	}
}

func (r *Repairer) report(ctx context.Context, err error, doing string) {
	if err != nil && ctx.Err() == nil {
		r.Log.Error().Err(err).Msg(doing)
	}
}
