// Package repair keeps a home's shelves whole. A holder learns from the other
// holders of a group what it should have, and rebuilds what it lacks from k of
// their blocks. That costs the owner's uplink nothing, and works while the
// owner's home is gone.
//
// # Flow
//
// Two loops run. Look reads the other holders' news (follow.go), which puts the blocks
// that this home lacks on the buffer's MissingBlocks. It also lets go of blocks that are
// no longer needed (surplus.go), and counts those of little-used archives (rescue.go).
// Mend wakes after each look and on the buffer's Changed, asks the owners which missing
// blocks are needed, and rebuilds those (rebuild.go) or copies them from a spare home (spares.go).
//
// The loops share nothing but the buffer and a signal, so there are no locks.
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
	"github.com/porch-backup/porch/model"
)

// lookHeartbeats is how many heartbeats pass between two looks at the other holders.
const lookHeartbeats = 10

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

	looked wake.Signal // fired by Look, and wakes Mend
	// failed has the blocks that lacked sources, with no sleeping device to bring one. Mend
	// skips them until something changes, so that they keep no others waiting.
	failed map[block.ID]failedRebuild
	// spares is Mend's too, by owner.
	spares map[model.HomeID]knownSpares
}

type failedRebuild struct {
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
	// The first rescue comes early, for a router that is switched off every night.
	rescuedAt := time.Now().Add(min(time.Hour, r.CheckInterval) - r.CheckInterval)
	for {
		changed := r.Roster.Changed()
		view := r.Roster.View()
		period := lookHeartbeats * view.Heartbeat()
		groupsNow := wire.Encode(view.Groups())
		groupsChanged := !bytes.Equal(groupsNow, groups)
		due := groupsChanged || time.Since(lookedAt) >= period
		if due && !view.Replaced() {
			if groupsChanged {
				r.logError(ctx, r.forgetCursors(view), "forgetting former shelves")
			}
			groups = groupsNow
			lookedAt = time.Now()
			r.logError(ctx, errors.Join(r.followAll(ctx, view), r.releaseSurplus(ctx, view)), "looking over the shelves")
			r.looked.Fire()
		}
		if time.Since(rescuedAt) >= r.CheckInterval && !view.Replaced() {
			rescuedAt = time.Now()
			r.logError(ctx, r.rescue(ctx, view), "counting the blocks of little-used archives")
		}
		if !wake.Wait(ctx, min(period, r.CheckInterval)/2, changed) {
			return
		}
	}
}

// Mend rebuilds missing blocks until ctx ends.
func (r *Repairer) Mend(ctx context.Context) {
	var backoff wake.Backoff
	r.failed = map[block.ID]failedRebuild{}
	r.spares = map[model.HomeID]knownSpares{}
	for {
		looked := r.looked.Next()
		changed := r.Buffer.Changed()
		rosterChanged := r.Roster.Changed()
		missing := r.Buffer.Count(buffer.MissingBlocks)
		mended, err := r.rebuildPass(ctx)
		r.logError(ctx, err, "repairing")
		pause := time.Hour
		switch {
		case mended > 0:
			backoff.Reset()
			pause = 0
		case missing > 0:
			backoff.Most = lookHeartbeats * r.Roster.View().Heartbeat()
			pause = max(backoff.Next(), backoff.Most/50)
			changed = nil // the buffer changes all the time, and says nothing of other homes
		}
		if !wake.Wait(ctx, pause, looked, changed, rosterChanged) {
			return
		}
		select {
		case <-rosterChanged:
			clear(r.failed)
			clear(r.spares)
		default:
			maps.DeleteFunc(r.failed, func(_ block.ID, s failedRebuild) bool { return time.Since(s.at) > r.CheckInterval })
		}
	}
}

func (r *Repairer) logError(ctx context.Context, err error, doing string) {
	if err != nil && ctx.Err() == nil {
		r.Log.Error().Err(err).Msg(doing)
	}
}
