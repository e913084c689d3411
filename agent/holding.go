package agent

import (
	"github.com/porch-backup/porch/agent/status"
	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/units"
	"github.com/porch-backup/porch/model"
)

// holdingConcerns tells this home of the other homes' problems that only it can mend.
// A disk that is gone and a paused line have concerns of their own.
func (a *Agent) holdingConcerns(s *session) (found []status.Concern) {
	if s == nil {
		return nil
	}
	goneAfter := a.roster.View().Charter().GoneAfter
	held := s.buffer.Devices()
	for _, device := range a.household.Devices() {
		id := buffer.DeviceOf(device.Key)
		if held[id].Bytes == 0 || s.offloader.Awake(id) {
			continue
		}
		const advice = "switch it on at home, and leave it on for a while"
		switch {
		case s.holder.RestoreWaitsFor(id):
			found = append(found, status.Concernf(status.Holding, "another home is restoring its backups, and waits for pieces that are on %s; %s", device.Vault, advice))
		case s.offloader.AwayFor(id) > max(model.Grace(goneAfter), units.Day):
			found = append(found, status.Concernf(status.Holding, "other homes' pieces are on %s, which has long been away; %s, or they will count as lost", device.Vault, advice))
		}
	}
	if s.holder.TurnsBlocksAway() {
		found = append(found, status.Concernf(status.Holding, "another home's backups do not fit into the space that this home offers; "+
			"offer more on a computer or in the setting offer, or use a larger disk"))
	}
	return found
}
