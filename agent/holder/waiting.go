package holder

import (
	"time"

	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/block"
)

// stillWaiting is how long a home counts as waiting after it last asked in vain. One
// that does wait asks again well within this time.
const stillWaiting = 2 * time.Minute

// isDelayed reports whether a reader of a shelf might have to wait.
func (h *Holder) isDelayed(shelf block.Shelf) bool {
	if h.HeldBack != nil && h.HeldBack() {
		return true
	}
	return h.Buffer.Shelf(shelf).OnlyOnDevices > 0 && h.Devices.Summary().Asleep > 0
}

// noteRestoreWaits records that an owner's restore found its block on a sleeping device.
func (h *Holder) noteRestoreWaits(id block.ID) {
	k, err := h.Buffer.Block(id)
	if err != nil || k.Device == 0 {
		return
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	h.restoreAskedAt[k.Device] = time.Now()
}

// RestoreWaitsFor reports whether another home's restore waits for a device to wake.
func (h *Holder) RestoreWaitsFor(device buffer.DeviceID) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	return time.Since(h.restoreAskedAt[device]) < stillWaiting
}

// TurnsBlocksAway reports whether another home keeps offering blocks that do not fit.
func (h *Holder) TurnsBlocksAway() bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	return len(h.refused) > 0 && time.Since(h.refusedAt) < stillWaiting
}
