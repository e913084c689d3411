package agent

import (
	"time"

	"github.com/porch-backup/porch/agent/status"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/scheduler"
	"github.com/porch-backup/porch/wan/circle"
)

// backlog adds up the blocks that the outgoing archives lack.
func (s *session) backlog(group circle.Group) (b scheduler.Backlog) {
	for pending := range s.buffer.EachPending {
		if pending.Stage >= archive.Safe {
			continue // it only moves to another group
		}
		placed := (pending.Placed | pending.AtSpares).Count()
		blockSize := pending.Size/int64(group.K) + 1
		if pending.Group != group.ID {
			placed = 0
		}
		b.Safe += int64(group.N()-placed) * blockSize
		if pending.Stage < archive.Offsite {
			b.Offsite += int64(max(0, group.K-placed)) * blockSize
		}
	}
	return b
}

// secondsTo estimates when the buffered archives reach each stage.
func (a *Agent) secondsTo(s *session, p status.Protection) (to status.SecondsTo) {
	var offsite, safe time.Duration
	if group, ok := a.roster.View().Current(); ok {
		offsite, safe = a.uplink.Estimate(s.backlog(group))
	}
	seconds := func(stage archive.Stage, left time.Duration) *int64 {
		switch {
		case p.Stages.AtLeast(stage) == p.Stages.Total():
			return new(int64(0))
		case left == 0 || p.Stages.Unreachable > 0:
			return nil
		}
		return new(int64(left/time.Second) + 1)
	}
	return status.SecondsTo{Offsite: seconds(archive.Offsite, offsite), Safe: seconds(archive.Safe, safe)}
}
