package model

import (
	"math"
	"time"
)

// Device is a computer whose sessions are exponential with these means. Both
// must be positive.
type Device struct{ Online, Offline time.Duration }

// Availability is the share of time for which the device is online.
func (d Device) Availability() float64 {
	return d.Online.Hours() / (d.Online.Hours() + d.Offline.Hours())
}

// Overflow is the probability that a gateway's buffer of so many blocks refuses
// one, when blocks arrive at perHour and leave whenever the device is online.
func (d Device) Overflow(blocks int64, perHour float64) float64 {
	return math.Exp(float64(blocks)*d.logFill(perHour)) * (1 - d.Availability())
}

// BufferBlocks is the smallest buffer whose [Device.Overflow] is at most loss.
// A gateway that also sends archives needs the larger of this and n.
func (d Device) BufferBlocks(perHour, loss float64) int64 {
	blocks := math.Ceil(math.Log(loss/(1-d.Availability())) / d.logFill(perHour))
	if !(blocks > 0) {
		return 0
	}
	return int64(min(blocks, 1<<62))
}

// logFill is the logarithm of the chance that a block arrives before the device wakes.
func (d Device) logFill(perHour float64) float64 {
	return -math.Log1p(1 / (perHour * d.Offline.Hours()))
}

// Seen is the probability that the device has been online by time t.
func (d Device) Seen(t time.Duration) float64 {
	return 1 - (1-d.Availability())*math.Exp(-t.Hours()/d.Offline.Hours())
}

// Wait is the time within which, with the given probability, need of n such
// devices have been online: n for an offload, k for a restore. It leaves out
// the time that the transfers take.
func (d Device) Wait(need, n int, probability float64) time.Duration {
	low, high := time.Duration(-1), time.Duration(math.MaxInt64-1)
	for high-low > 1 {
		if mid := low + (high-low)/2; Availability(need, n, d.Seen(mid)) >= probability {
			high = mid
		} else {
			low = mid
		}
	}
	return high
}
