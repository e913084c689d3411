package agent

import (
	"context"

	"golang.org/x/sync/errgroup"

	"github.com/porch-backup/porch/agent/roster"
	"github.com/porch-backup/porch/internal/wake"
	"github.com/porch-backup/porch/wan/peer"
)

// nudgeOwnersOnDiskChange makes the homes that this one holds for ask again whenever
// its disk fails or comes back, so that they need not wait for their next poll.
func (a *Agent) nudgeOwnersOnDiskChange(ctx context.Context) {
	told := false
	for wake.Wait(ctx, diskInterval) {
		troubled := a.diskOutage() != nil
		if troubled == told {
			continue
		}
		told = troubled
		var calls errgroup.Group
		calls.SetLimit(8)
		for _, shelf := range a.roster.View().Shelves() {
			calls.Go(func() error {
				_, err := roster.Call(ctx, a.roster, shelf.Group.Owner(), peer.CallNudge, shelf)
				return err
			})
		}
		_ = calls.Wait() // an owner that misses this asks in its own time
	}
}
