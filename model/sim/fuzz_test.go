package sim

import (
	"math"
	"testing"
)

func FuzzTrace(f *testing.F) {
	f.Add([]byte("node,start (h),end (h)\na,0,10\nb,5,30\n"))
	f.Add([]byte("Uptime\r\nhost;from;to\r\nnas;2026-03-01 08:00;2026-03-02T17:30:00Z\r\n"))
	f.Add([]byte("id\tup\tdown\n1\t13/02/2026 08:00\t15/02/2026 09:00\n2\t1770000000\t1770100000\n"))
	f.Fuzz(func(t *testing.T, data []byte) {
		trace, err := ReadTrace(data)
		if err != nil {
			return
		}
		if share := trace.Class().Availability; !(share > 0 && share <= 1) || !(trace.Hours >= 12) || math.IsInf(trace.Hours, 0) || trace.Nodes() > trace.Sessions {
			t.Fatalf("accepted %d nodes over %v hours, online for %v of them", trace.Nodes(), trace.Hours, share)
		}
	})
}
