package e2e_test

import (
	"fmt"
	"maps"
	"math"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/porch-backup/porch/agent/status"
	"github.com/porch-backup/porch/internal/lab"
	"github.com/porch-backup/porch/internal/lab/netlab"
	"github.com/porch-backup/porch/model/plot"
)

// The course of one run, in seconds.
const (
	settled    = 10
	rivalFrom  = 35
	rivalUntil = 45
	runEnds    = 60

	samplesPerSecond = 10
)

// run is what was seen on a line. The counters are sampled evenly.
type run struct {
	bits                 int64
	at                   []float64
	payload, wire, rival []int64
	pings                []plot.Point // milliseconds above the idle line's
}

// record watches a line while a backup, which begin starts, uses it. If far is
// not nil, the household uploads there for part of the time.
func record(line, far *netlab.Home, bits int64, seconds int, begin func(), payload func() int64) run {
	device := line.Device()
	line.Shape(bits, 10*bits, 400*time.Millisecond)
	pings := device.Ping(line.Provider())
	time.Sleep(time.Second)
	idle := time.Hour
	for _, echo := range pings() {
		idle = min(idle, echo.RTT)
	}
	begin()
	r := run{bits: bits}
	start := time.Now()
	var rival *netlab.Upload
	for i := range seconds*samplesPerSecond + 1 {
		time.Sleep(time.Until(start.Add(time.Duration(i) * time.Second / samplesPerSecond)))
		sent, _ := line.Traffic()
		r.at = append(r.at, time.Since(start).Seconds())
		r.wire = append(r.wire, sent)
		if far == nil {
			continue
		}
		_, received := far.Traffic()
		r.rival = append(r.rival, received)
		r.payload = append(r.payload, payload())
		switch i {
		case rivalFrom * samplesPerSecond:
			rival = device.Upload(far.Gateway, far.Addr(), "cubic")
		case rivalUntil * samplesPerSecond:
			rival.Stop()
		}
	}
	for _, echo := range pings() {
		if echo.Sent.After(start) {
			r.pings = append(r.pings, plot.Point{X: echo.Sent.Sub(start).Seconds(), Y: (echo.RTT - idle).Seconds() * 1e3})
		}
	}
	return r
}

// share is how much of the line a counter took between two times.
func (r run) share(counter []int64, from, to float64) float64 {
	i, j := int(math.Round(from*samplesPerSecond)), int(math.Round(to*samplesPerSecond))
	return float64(counter[j]-counter[i]) * 8 / (r.at[j] - r.at[i]) / float64(r.bits)
}

// reach is how long after from the first whole second ends in which a counter took a share.
func (r run) reach(counter []int64, from, until, share float64) float64 {
	for end := from + 1; end <= until; end += 1.0 / samplesPerSecond {
		if r.share(counter, end-1, end) >= share {
			return end - from
		}
	}
	return math.Inf(1)
}

func (r run) report(b *testing.B) {
	var delays []float64
	for _, p := range r.pings {
		if p.X >= settled && p.X < rivalFrom {
			delays = append(delays, p.Y)
		}
	}
	slices.Sort(delays)
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(100*r.share(r.payload, settled, rivalFrom), "%payload")
	b.ReportMetric(delays[len(delays)*95/100], "ms-ping-p95")
	b.ReportMetric(r.reach(r.rival, rivalFrom, rivalUntil, 0.9), "s-yield")
	b.ReportMetric(100*r.share(r.rival, rivalFrom+3, rivalUntil), "%rival")
	b.ReportMetric(r.reach(r.payload, rivalUntil, runEnds, 0.85), "s-return")
}

func (r run) series(name string, counter []int64) plot.Series {
	s := plot.Series{Name: name}
	for end := 1.0; end <= runEnds; end += 0.5 {
		s.Add(end-0.5, min(r.share(counter, end-1, end), 1))
	}
	return s
}

// uploader sets up a home with enough to send to three others, and holds it back.
func uploader(b *testing.B, bits int64, seconds int, flags ...string) (w *town, owner *house, payload func() int64) {
	w = newTown(b, "--heartbeat", "60s")
	common := []string{"--buffer-size", "4GB", "--log-level", "info"}
	var holders []*house
	for i := range 3 {
		holders = append(holders, w.house(fmt.Sprint("holder", i), netlab.Public, common...))
	}
	owner = w.house("owner", netlab.Public, slices.Concat(common, flags, []string{"--redundancy", "2/3"})...)
	owner.awaitGroup(3)
	owner.Porchd("pause").OK()
	owner.laptop().Porch("backup", lab.Folder(b, seconds, int(bits/8*2/3))).OK()
	return w, owner, func() (bytes int64) {
		for _, h := range holders {
			bytes += h.Status().WAN.ReceivedBlockBytes
		}
		return bytes
	}
}

// BenchmarkAuto runs Porch, and then restic, on a line with a 400 ms queue. If
// PORCH_PLOTS names a folder, it draws the 10 Mbit/s line there.
func BenchmarkAuto(b *testing.B) {
	for _, bits := range []int64{0.5e6, 10e6, 100e6} {
		var porch, restic run
		b.Run(fmt.Sprint(float64(bits)/1e6, "Mbit/porch"), func(b *testing.B) {
			w, owner, payload := uploader(b, bits, runEnds)
			porch = record(owner.line, w.Home(netlab.Public), bits, runEnds, func() { owner.Porchd("resume").OK() }, payload)
			porch.report(b)
		})
		b.Run(fmt.Sprint(float64(bits)/1e6, "Mbit/restic"), func(b *testing.B) {
			internet := netlab.New(b)
			line := internet.Home(netlab.Public)
			begin, payload := resticBackup(b, line, internet.Home(netlab.Public), lab.Folder(b, runEnds+5, int(bits/8)))
			restic = record(line, internet.Home(netlab.Public), bits, runEnds, begin, payload)
			restic.report(b)
		})
		if dir := os.Getenv("PORCH_PLOTS"); dir != "" && bits == 10e6 && porch.at != nil && restic.at != nil {
			draw(b, dir, porch, restic)
		}
	}
}

func draw(b *testing.B, dir string, porch, restic run) {
	note := fmt.Sprintf("10 Mbit/s with a 400 ms queue. A TCP upload competes from %d s to %d s.", rivalFrom, rivalUntil)
	for name, chart := range map[string]plot.Lines{
		"line-rate.svg": {Title: "Share of the uplink", Y: plot.Axis{Label: "share of the line", Percent: true}, Series: []plot.Series{
			porch.series("Porch", porch.payload), restic.series("restic", restic.payload),
			porch.series("TCP beside Porch", porch.rival), restic.series("TCP beside restic", restic.rival),
		}},
		"line-delay.svg": {Title: "Delay added to ping", Y: plot.Axis{Label: "milliseconds"}, Series: []plot.Series{
			{Name: "beside Porch", Points: porch.pings}, {Name: "beside restic", Points: restic.pings},
		}},
	} {
		chart.Note = note
		chart.X = plot.Axis{Label: "seconds"}
		if err := os.WriteFile(filepath.Join(dir, name), chart.SVG(), 0o644); err != nil {
			b.Fatal(err)
		}
	}
}

// BenchmarkFairQueue is Porch on a line that shows it no delay.
func BenchmarkFairQueue(b *testing.B) {
	const bits = 10e6
	w, owner, payload := uploader(b, bits, runEnds)
	record(owner.line, w.Home(netlab.Public), bits, runEnds, func() {
		owner.line.Share(bits)
		owner.Porchd("resume").OK()
	}, payload).report(b)
}

// BenchmarkFixedRate reports the 2 s window that strays furthest from the setting.
func BenchmarkFixedRate(b *testing.B) {
	const seconds = 20
	for _, bits := range []int64{1e6, 10e6, 100e6} {
		b.Run(fmt.Sprint(bits/1e6, "Mbit"), func(b *testing.B) {
			_, owner, _ := uploader(b, bits, seconds+10, "--upload-rate", fmt.Sprint(bits/1e6, "mbit"))
			r := record(owner.line, nil, 10*bits, seconds, func() {
				owner.Porchd("resume").OK()
				owner.Await("it sends", func(s status.Status) bool { return s.WAN.SentBlockBytes > 100_000 })
			}, nil)
			var worst float64
			for i := range (seconds-2)*samplesPerSecond + 1 {
				from := float64(i) / samplesPerSecond
				worst = max(worst, math.Abs(10*r.share(r.wire, from, from+2)-1))
			}
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(100*worst, "%worst")
			b.ReportMetric(1000*r.share(r.wire, 0, seconds), "%mean")
		})
	}
}

// BenchmarkFault is TestABlockOutlivesTheLinesFaults, with a whole minute's partition.
func BenchmarkFault(b *testing.B) {
	faults := maps.Clone(lineFaults)
	faults["partition"] = lineFault{netlab.Cone, netlab.Cone, func(owner, _ *house) {
		owner.line.Lose(100)
		time.Sleep(time.Minute)
		owner.line.Lose(0)
	}}
	for _, name := range slices.Sorted(maps.Keys(faults)) {
		b.Run(name, func(b *testing.B) {
			resent, stalled := faults[name].suffer(b)
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(float64(resent)/1024, "KiB-extra")
			b.ReportMetric(stalled.Seconds(), "s-stalled")
		})
	}
}
