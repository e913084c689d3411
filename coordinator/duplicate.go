package coordinator

import (
	"time"

	"github.com/porch-backup/porch/internal/duplicate"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/wan/circle"
)

const duplicateProblem = "two gateways run with this home's key, as after copying a router; the household must switch one off for good"

// instances are the processes that send a home's heartbeats. There should be one.
// If there are more, only the primary's reports count. Otherwise the home's name
// and addresses would change with each heartbeat, on every neighbour's flash.
type instances struct {
	detector     duplicate.Detector
	primary      uint64
	primaryHeard time.Time
}

// duplicateWindow is how long after the last sign of a copy the warning ends.
func (s *state) duplicateWindow() time.Duration { return 4*s.period() + 3*time.Second }

func (s *state) isDuplicated(h *home) bool { return h.instances.detector.Active(s.duplicateWindow()) }

// redundantCopy notes the instance behind a heartbeat. It returns the home if the
// report is to be passed over, since another copy of the gateway speaks for it.
func (p *presenceTracker) redundantCopy(caller identity.Key, beat circle.Heartbeat) *home {
	s := p.state
	s.mu.Lock()
	defer s.mu.Unlock()
	h, _, err := s.identifyLocked(caller, circle.Report{})
	if err != nil {
		return nil // admit refuses it, or takes it as a recovery
	}
	in := &h.instances
	duplicated := in.detector.Observe(beat.Instance, s.duplicateWindow())
	// The other copy takes over before the home would count as offline.
	primaryIsThere := h.online && time.Since(in.primaryHeard) < p.timeout()-s.period()
	if duplicated && beat.Instance != in.primary && primaryIsThere {
		return h
	}
	in.primary = beat.Instance
	in.primaryHeard = time.Now()
	return nil
}
