package wan

import (
	"runtime"
	"testing"
)

func BenchmarkLoopbackEcho(b *testing.B) {
	const size = 8 << 20
	from, to := start(b), start(b)
	b.SetBytes(2 * size)
	for b.Loop() {
		if err := echo(b.Context(), from.Peer(to.contact()), size); err != nil {
			b.Fatal(err)
		}
	}
}

// BenchmarkIdleConnection reports the memory that one end of a connection keeps.
func BenchmarkIdleConnection(b *testing.B) {
	const peers = 60
	inUse := func() float64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return float64(stats.HeapAlloc + stats.StackInuse)
	}
	var perEnd float64
	for b.Loop() {
		var nodes []*Node
		for range peers + 1 {
			nodes = append(nodes, start(b))
		}
		before := inUse()
		for _, n := range nodes[1:] {
			call(b, n, nodes[0].contact())
		}
		perEnd = (inUse() - before) / peers / 2
	}
	b.ReportMetric(perEnd/1024, "KiB/end")
}
