//go:build linux

package main

import (
	"testing"

	"github.com/porch-backup/porch/internal/lab/need"
	"github.com/porch-backup/porch/wan/circle"
)

func TestAnIdleCircleStaysQuietWithoutItsCoordinator(t *testing.T) {
	need.Time(t)
	program := build(t)
	for _, homes := range []string{"3", "6"} {
		t.Run(homes+" homes", func(t *testing.T) {
			t.Parallel()
			checkIdleCircle(t, program, homes)
		})
	}
}

func checkIdleCircle(t *testing.T, program, homes string) {
	r, err := runOne(t.Context(), program, *first, "-idle", homes)
	if err != nil || r.Verdict != "" {
		t.Fatal(err, r.Verdict, r.Failure)
	}
	usual := r.Counts[idleCoordinated]
	alone := r.Counts[idleAlone]
	t.Logf("%.1f MB a day with the coordinator, %.1f MB without; its return is noticed in %d s",
		float64(usual)/1e6, float64(alone)/1e6, r.Counts[idleReturn])
	if alone == 0 || alone > usual*3/2 {
		t.Error("without the coordinator, a member may use at most 1.5 times the usual traffic")
	}
	if r.Counts[idleReturn] > int(circle.DefaultHeartbeat.Seconds()) {
		t.Error("the coordinator's return must be noticed within a heartbeat of the virtual clock")
	}
}
