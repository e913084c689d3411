// Package sizing works out how large the buffer should be, from what arrives
// for other homes, how long the home's devices stay away, and the free space.
package sizing

import (
	"math"
	"time"

	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/units"
	"github.com/porch-backup/porch/model"
)

const (
	// loss is the share of arriving blocks that may find the buffer full.
	loss = 1e-3
	// least is what a home's own backups get before any has needed more.
	least = int64(10 * units.GB)

	halfLife = 30 * units.Day
)

// typical stands in for the home's devices until their own habits outweigh it.
var typical = model.Device{Online: 17 * time.Hour, Offline: 7 * time.Hour}

// sample is what happened over a short stretch of running time.
type sample struct {
	length time.Duration
	// holding is set if any device offers space, and awake if one of those is on.
	holding, awake bool
	blocks, bytes  int64 // arrived for other homes
	// backlog is the home's own data that is in the buffer or waits to get in.
	backlog int64
}

// history sums samples up, each fading with age.
type history struct {
	OnlineHours  float64 `cbor:"1,keyasint"`
	OfflineHours float64 `cbor:"2,keyasint"`
	Returns      float64 `cbor:"3,keyasint"` // absences that have ended
	Blocks       float64 `cbor:"4,keyasint"`
	Bytes        float64 `cbor:"5,keyasint"`
	Backlog      float64 `cbor:"6,keyasint"` // its peak
	Away         bool    `cbor:"7,keyasint"`
}

func (h history) add(s sample) history {
	fade := math.Exp2(-s.length.Hours() / halfLife.Hours())
	for _, sum := range []*float64{&h.OnlineHours, &h.OfflineHours, &h.Returns, &h.Blocks, &h.Bytes, &h.Backlog} {
		*sum *= fade
	}
	h.Backlog = max(h.Backlog, float64(s.backlog))
	if !s.holding {
		return h // such blocks go straight to the disk, outside the buffer
	}
	h.Blocks += float64(s.blocks)
	h.Bytes += float64(s.bytes)
	if s.awake {
		h.OnlineHours += s.length.Hours()
	} else {
		h.OfflineHours += s.length.Hours()
	}
	if h.Away && s.awake {
		h.Returns++
	}
	h.Away = !s.awake
	return h
}

// device counts the typical day as one more observation. An absence that has
// not ended adds to the hours but not to the count, which is the right estimate
// for exponential sessions.
func (h history) device() model.Device {
	mean := func(prior time.Duration, hours float64) time.Duration {
		return time.Duration((float64(prior) + hours*float64(time.Hour)) / (1 + h.Returns))
	}
	return model.Device{Online: mean(typical.Online, h.OnlineHours), Offline: mean(typical.Offline, h.OfflineHours)}
}

// needed is the smallest buffer in which arriving blocks can await a device. It
// has room for at least the n blocks of one archive.
func (h history) needed(n int) int64 {
	if h.Blocks < 1 {
		return 0
	}
	// One busy hour on the first day is not yet a rate.
	perHour := h.Blocks / max(h.OnlineHours+h.OfflineHours, 24)
	blocks := max(h.device().BufferBlocks(perHour, loss), int64(n))
	// A quarter of any buffer is reserved for other traffic.
	return int64(min(float64(blocks)*h.Bytes/h.Blocks*4/3, 1<<60))
}

// auto is the size for a buffer that could have room bytes of its disk. It
// takes at most half, leaving the rest to the offer and to the disk's owner.
func (h history) auto(n int, room int64) int64 {
	want := h.needed(n) + max(least, int64(h.Backlog*4/3))
	return max(buffer.MinSize, min(want, Most, room/2))
}
