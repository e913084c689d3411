package agent_test

import (
	"testing"

	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/lab"
)

// BenchmarkWANBytes reports what an owner puts on the wire, headers and all, as
// a multiple of n/k times its archives. The MTU is at most Ethernet's.
func BenchmarkWANBytes(b *testing.B) {
	const count, size = 5, 20_000_000
	c := lab.NewCircle(b, lab.Spec{Homes: 6, InProcess: true, Flags: []string{"--redundancy", "3/5", "--buffer-size", "1GB", "--heartbeat", "1m"}})
	owner := c.Homes[0]
	laptop, before := owner.Pair("laptop"), owner.Status().WAN.SentBytes
	for b.Loop() {
		laptop.Store(count, size)
		laptop.Reach(archive.Safe)
	}
	b.ReportMetric(float64(owner.Status().WAN.SentBytes-before)/(float64(b.N)*count*size*5/3), "x-n/k")
}
