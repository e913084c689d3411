package holder

import (
	"context"
	"sync"
	"time"

	"github.com/porch-backup/porch/agent/roster"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/quota"
	"github.com/porch-backup/porch/internal/wake"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan/peer"
)

// Run tells owners when their shelves have news, so that they need not keep
// asking. An owner that misses a nudge asks in its own time, and one that sits
// on a nudge holds up only its own.
func (h *Holder) Run(ctx context.Context) {
	var (
		told   = map[block.Shelf]uint64{}
		nudges = quota.Pool[model.HomeID]{All: 8, Each: 1}
		freed  wake.Signal
		calls  sync.WaitGroup
	)
	defer calls.Wait()
	for {
		changed, turn := h.Buffer.Changed(), freed.Next()
		if err := h.measureDisk(); err != nil {
			h.Log.Error().Err(err).Msg("measuring the disk")
		}
		for shelf, tally := range h.Buffer.Shelves() {
			if owner := shelf.Group.Owner(); tally.Seq > told[shelf] && h.Roster.Online(owner) && nudges.Take(owner, 1) {
				told[shelf] = tally.Seq
				calls.Go(func() {
					defer freed.Fire()
					defer nudges.Give(owner, 1)
					_, _ = roster.Call(ctx, h.Roster, owner, peer.CallNudge, shelf)
				})
			}
		}
		if !wake.Wait(ctx, 100*time.Millisecond) || !wake.Wait(ctx, h.Roster.View().Heartbeat(), changed, turn) {
			return
		}
	}
}
