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
// asking. An owner that misses a nudge asks in its own time, and one that is slow
// to answer delays only its own nudges.
func (h *Holder) Run(ctx context.Context) {
	var (
		told   = map[block.Shelf]uint64{}
		nudges = quota.Pool[model.HomeID]{All: 8, Each: 1}
		freed  wake.Signal
		calls  sync.WaitGroup
	)
	defer calls.Wait()
	for {
		changed := h.Buffer.Changed()
		callEnded := freed.Next()
		if err := h.measureDisk(); err != nil {
			h.Log.Error().Err(err).Msg("measuring the disk")
		}
		for shelf, totals := range h.Buffer.Shelves() {
			owner := shelf.Group.Owner()
			hasNews := totals.Seq > told[shelf]
			if hasNews && h.Roster.Online(owner) && nudges.Take(owner, 1) {
				told[shelf] = totals.Seq
				calls.Go(func() {
					defer freed.Fire()
					defer nudges.Give(owner, 1)
					_, _ = roster.Call(ctx, h.Roster, owner, peer.CallNudge, shelf)
				})
			}
		}
		if !wake.Wait(ctx, 100*time.Millisecond) || !wake.Wait(ctx, h.Roster.View().Heartbeat(), changed, callEnded) {
			return
		}
	}
}
