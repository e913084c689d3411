package main

import "github.com/porch-backup/porch/model/sim"

// sendOrder gets every archive offsite before it sends any parity, oldest first.
func sendOrder(ready []sim.Send) int {
	for i, s := range ready {
		if s.Placed < s.Code.K {
			return i
		}
	}
	return 0
}
