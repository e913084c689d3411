package offload

import (
	"time"

	"github.com/porch-backup/porch/buffer"
)

// AwayFor returns the running time since a device that is not awake last called, or 0.
func (o *Offloader) AwayFor(id buffer.DeviceID) time.Duration {
	o.mu.Lock()
	defer o.mu.Unlock()
	d := o.devices[id]
	if d == nil || d.awake() {
		return 0
	}
	return o.buffer.Since(d.Seen)
}
