package main

import (
	"github.com/porch-backup/porch/model/sim"
	"github.com/porch-backup/porch/scheduler"
)

// sendOrder is the gateway's own choice of the next block, for a home with one
// device and, as in the paper's simulation, a buffer that never fills.
func sendOrder(ready []sim.Send) int {
	candidate := func(s sim.Send) scheduler.Candidate {
		return scheduler.Candidate{Number: uint64(s.Archive), Short: s.Placed < s.Code.K}
	}
	first := 0
	for i, s := range ready {
		if candidate(s).Before(candidate(ready[first]), true) {
			first = i
		}
	}
	return first
}
