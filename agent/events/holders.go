package events

import (
	"github.com/porch-backup/porch/agent/internal/protection"
	"github.com/porch-backup/porch/agent/status"
	"github.com/porch-backup/porch/model"
)

// troubleTexts are worded as the status's concerns are, so that the log keeps one of the two.
var troubleTexts = map[protection.State]string{
	protection.Silent:      "%s has not confirmed its pieces lately.",
	protection.FailedAudit: "%s failed to prove that it has its pieces.",
	protection.DiskTrouble: "%s says that its disk is gone or does not work.",
	protection.Lost:        "%s has not confirmed its pieces for so long that they count as lost.",
}

// diffHolders reports what the holders themselves say of their blocks, which needs no coordinator.
func (d *changeDetector) diffHolders(c status.Circle) {
	last := d.troubles
	d.troubles = map[model.HomeID]protection.State{}
	for _, h := range c.Members {
		reported := last[h.ID]
		text, troubled := troubleTexts[h.Blocks]
		// diffHomes has told that it went away.
		merelyAway := h.Blocks == protection.Silent && c.Coordinated && !h.Online
		switch {
		case h.Blocks == "":
		case h.Blocks.Confirms():
			if reported != "" {
				d.emit(status.OK, "%s has confirmed its pieces again.", h.Label())
			}
		case troubled && !merelyAway && h.TheyHoldBytes > 0 && h.Blocks != reported:
			d.emit(status.Warning, text, h.Label())
			d.troubles[h.ID] = h.Blocks
		default:
			d.troubles[h.ID] = reported
		}
	}
}

// isResolved reports whether a concern that has left the status is really over. It may
// also have given way to something worse, or to not knowing.
func isResolved(kind status.Kind, s status.Status) bool {
	p := s.Protection
	restorable := p.Stages.Unreachable == 0 && p.UnknownBytes == 0
	switch kind {
	case status.Disk:
		return s.Buffer.Ready
	case status.Coordinator:
		return s.Circle.Coordinated
	case status.Unreachable, status.Away:
		return s.Buffer.Ready && restorable
	case status.Weakened:
		return s.Buffer.Ready && restorable && p.UnconfirmedHomes == 0
	}
	return s.Buffer.Ready // without the disk, the status cannot tell
}
