package depot

import (
	"context"
	"errors"
	"io"
	"time"

	"github.com/rs/zerolog"

	"github.com/porch-backup/porch/agent/disperse"
	"github.com/porch-backup/porch/agent/roster"
	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/wake"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/scheduler"
	"github.com/porch-backup/porch/wan/circle"
)

// Rescuer puts the blocks that a rescue has pinned into a depot whose policy is
// endangered. It needs no owner, whose home may be the one that burnt.
type Rescuer struct {
	Buffer *buffer.Buffer
	Roster *roster.Roster
	Line   disperse.Line
	// CheckInterval is the time between two rescues.
	CheckInterval time.Duration
	Log           zerolog.Logger
}

// Run works until ctx ends. It reads the index only while blocks are pinned.
func (r *Rescuer) Run(ctx context.Context) {
	var (
		done   int // the pinned blocks when a pass last left nothing undone
		doneAt time.Time
	)
	for wake.Wait(ctx, min(r.Roster.View().Heartbeat(), r.CheckInterval)) {
		pinned := r.Buffer.Count(buffer.PinnedBlocks)
		wanted := r.Roster.View().Charter().Depot == circle.Endangered && r.Roster.Standing().Coordinated
		upToDate := pinned == done && time.Since(doneAt) < r.CheckInterval
		if !wanted || upToDate {
			continue
		}
		finished := true
		err := r.Buffer.EachBlockIn(buffer.PinnedBlocks, func(k buffer.Block) error {
			err := r.deposit(ctx, k)
			finished = finished && err == nil
			// One owner's quota, or one sleeping device, holds up no other block.
			refused := wire.Answered(err) && !errors.Is(err, wire.Unavailable)
			if refused || errors.Is(err, buffer.ErrNotLocal) {
				return nil
			}
			return err
		})
		if err != nil && ctx.Err() == nil {
			r.Log.Debug().Err(err).Msg("putting rescued blocks into the depot")
		} else if finished {
			done = pinned
			doneAt = time.Now()
		}
	}
}

func (r *Rescuer) deposit(ctx context.Context, k buffer.Block) error {
	if !r.Roster.View().Holds(k.ID.Shelf) {
		return nil
	} else if !k.Local() {
		return buffer.ErrNotLocal
	}
	f, err := r.Buffer.ReadBlock(k)
	if err != nil {
		return err
	}
	defer f.Close()
	h, err := block.ReadHeader(f)
	if err == nil {
		flow := scheduler.Flow{Class: scheduler.Rescue, ForOthers: true}
		err = put(ctx, r.Roster, r.Line, flow, h, io.NewSectionReader(f, h.Size(), h.Layout.BlockSize))
	}
	if errors.Is(err, block.ErrBad) || errors.Is(err, wire.Invalid) {
		return errors.Join(buffer.ErrNotLocal, r.Buffer.CheckBlock(k.ID))
	}
	return err
}
