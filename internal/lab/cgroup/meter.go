package cgroup

import (
	"fmt"
	"os"
	"strings"
	"sync/atomic"
	"testing"
	"time"
)

// Meter follows the resident anonymous memory of a process.
type Meter struct{ now, peak, emulator atomic.Int64 }

// Now returns the latest reading, in bytes.
func (m *Meter) Now() int64 { return m.now.Load() }

// Peak returns the highest reading.
func (m *Meter) Peak() int64 { return m.peak.Load() }

// Emulator returns the latest reading of what qemu uses for itself.
func (m *Meter) Emulator() int64 { return m.emulator.Load() }

// Watch takes a reading every 50 ms until the test ends. For a 32-bit program
// under qemu-user, set emulated: only the program's own addresses then count.
func Watch(t testing.TB, pid int, emulated bool) *Meter {
	m := &Meter{}
	go func() {
		for ctx := t.Context(); ctx.Err() == nil; time.Sleep(50 * time.Millisecond) {
			if smaps, err := os.ReadFile(fmt.Sprintf("/proc/%d/smaps", pid)); err == nil {
				now := anonymous(string(smaps), emulated)
				m.now.Store(now)
				m.emulator.Store(anonymous(string(smaps), false) - now)
				m.peak.Store(max(now, m.peak.Load()))
			}
		}
	}()
	return m
}

func anonymous(smaps string, emulated bool) (total int64) {
	var (
		counts  bool
		reached int64
	)
	for line := range strings.Lines(smaps) {
		var start, end, kB int64
		if rest, ok := strings.CutPrefix(line, "Anonymous:"); ok && counts {
			_, _ = fmt.Sscan(rest, &kB)
			total += kB << 10
		} else if line[0] < 'A' || line[0] > 'Z' { // not a field, so a mapping
			_, _ = fmt.Sscanf(line, "%x-%x", &start, &end)
			// The file is read in pieces, and a mapping that grows in between comes twice.
			repeated := start < reached
			inGuest := start >= GuestBase && end <= GuestBase+1<<32
			programsOwn := !emulated || inGuest
			counts = programsOwn && !repeated
			reached = max(reached, end)
		}
	}
	return total
}

// GuestBase is where qemu must be told, with -B, to put the program's memory.
const GuestBase = 1 << 40
