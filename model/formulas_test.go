package model

import (
	"math"
	"testing"
	"time"
)

func near(t *testing.T, what string, got, want, tolerance float64) {
	t.Helper()
	if !(math.Abs(got-want) <= tolerance) {
		t.Errorf("%s = %v, want %v ± %v", what, got, want, tolerance)
	}
}

func TestSmallestN(t *testing.T) {
	for target, want := range map[float64][]int{0.7: {65, 35, 21, 19, 16}, 0.99: {93, 47, 26, 24, 18}} {
		for i, p := range []float64{0.27, 0.5, 0.8, 0.86, 0.98} {
			if n, ok := SmallestN(16, p, target, 1000); !ok || n != want[i] {
				t.Errorf("p %v, target %v: n = %d, want %d", p, target, n, want[i])
			}
		}
	}
	if n, ok := SmallestN(16, 0.27, 0.7, MaxN); ok {
		t.Errorf("found n = %d below the 65 that are needed", n)
	}
}

func TestBufferBlocks(t *testing.T) {
	d := Device{17 * time.Hour, 7 * time.Hour}
	for perHour, want := range map[float64][]int64{0.1: {4, 7, 15}, 1: {26, 43, 95}, 5: {120, 202, 447}} {
		for i, loss := range []float64{1e-2, 1e-3, 1e-6} {
			got := d.BufferBlocks(perHour, loss)
			if got != want[i] || d.Overflow(got, perHour) > loss || d.Overflow(got-1, perHour) <= loss {
				t.Errorf("%v an hour, loss %v: %d blocks, want %d", perHour, loss, got, want[i])
			}
		}
	}
	if got := d.BufferBlocks(1, 0.5); got != 0 {
		t.Errorf("a loss above the device's absence needs %d blocks, want none", got)
	}
}

func TestWait(t *testing.T) {
	d := Device{12 * time.Hour, 12 * time.Hour}
	for n, hours := range map[int]float64{16: 52.0, 32: 60.3, 64: 68.6} {
		near(t, "hours to offload", d.Wait(n, n, 0.9).Hours(), hours, 0.05)
	}
	if got := d.Wait(1, 16, 0.9); got != 0 {
		t.Errorf("one of 16 takes %v, want no wait", got)
	}
}

func TestCopiesBeside(t *testing.T) {
	near(t, "copies", CopiesBeside(0.9322, 0.27, 0.99), 6.08, 0.005)
	near(t, "six copies", AvailabilityBeside(0.9322, 0.27, 6), 0.9897, 0.00005)
	near(t, "seven copies", AvailabilityBeside(0.9322, 0.27, 7), 0.9925, 0.00005)
}

func TestLifetime(t *testing.T) {
	near(t, "3 copies", Lifetime(Code{1, 3}, 1, 2), 5.5, 1e-9)
	near(t, "40 copies", Lifetime(Code{1, 40}, 1, 1), 2.823e10, 0.0005e10)
	near(t, "12 copies", Lifetime(Code{1, 12}, 1, 10), 2.640e10, 0.0005e10)
	// The mean time to data loss of RAID 5: ((2n−1)μ + ρ) / (n(n−1)μ²).
	near(t, "4/5", Lifetime(Code{4, 5}, 0.5, 100), (9*0.5+50)/(20*0.25), 1e-9)
}

func TestCopysetLoss(t *testing.T) {
	near(t, "copysets", CopysetCount(12, 3, 4), 8, 1e-9)
	near(t, "their loss", CopysetLoss(8, 12, 3), 0.036, 0.0005)
	near(t, "window sets", WindowSetCount(12, 3, 4), 72, 1e-9)
	near(t, "their loss", CopysetLoss(72, 12, 3), 0.327, 0.0005)
}

func TestLossChanceKeepsTinyValues(t *testing.T) {
	near(t, "three copies", LossChance(Code{1, 3}, 1e-9)/1e-27, 1, 1e-9)
	near(t, "complement", LossChance(Code{3, 5}, 0.2), 1-Availability(3, 5, 0.8), 1e-12)
}

func TestLossAtOnce(t *testing.T) {
	near(t, "one set of the paper's twelve nodes", LossAtOnce(Code{1, 3}, 12, 3), CopysetLoss(1, 12, 3), 1e-12)
	near(t, "within the spare", LossAtOnce(Code{3, 5}, 9, 2), 0, 0)
	near(t, "all fail", LossAtOnce(Code{3, 5}, 9, 9), 1, 1e-12)
	near(t, "a large circle", LossAtOnce(Code{3, 5}, 1e6, 1e5), LossChance(Code{3, 5}, 0.1), 1e-6)
	near(t, "any of three", AnyOf(0.5, 3), 0.875, 1e-12)
}

func TestYearlyLoss(t *testing.T) {
	near(t, "one copy", YearlyLoss(Code{1, 1}, 0.2, day), 0.2, 1e-12)
	near(t, "two copies", YearlyLoss(Code{1, 2}, 0.01, Year/100), 2*0.01*0.01/100, 0.03e-6)
	near(t, "repair that never ends", YearlyLoss(Code{1, 2}, 0.2, 200*Year), 0.04, 1e-12)
}
