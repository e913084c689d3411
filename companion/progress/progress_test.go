package progress

import (
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestPlainLinesOffATerminal(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var out strings.Builder
		start := time.Now()
		d := New(&out)
		stop := d.Track(func() State { return State{min(time.Since(start).Microseconds(), 10e6), 100e6, "7 files"} })
		time.Sleep(35 * time.Second)
		d.Waiting("the buffer is 99% full")
		d.Waiting("")
		d.Waiting("the buffer is 98% full")
		stop()
		if want := "10% 10 MB of 100 MB, 1 MB/s, 1m30s left, 7 files\nWaiting: the buffer is 99% full\n"; out.String() != want {
			t.Errorf("got %q", out.String())
		}
	})
}

func TestABarOnATerminal(t *testing.T) {
	var out strings.Builder
	d := New(&out)
	d.width = func() int { return 61 }
	d.draw(State{Done: 5e9, Total: 10e9}, 1e6)
	d.Printf("a message")
	if want := "\r[#####-----] 50% 5 GB of 10 GB, 1 MB/s, 1h23m left          \r" + strings.Repeat(" ", 60) + "\ra message\n"; out.String() != want {
		t.Errorf("got %q", out.String())
	}
}

func TestSleepDoesNotCountAgainstTheRate(t *testing.T) {
	var m meter
	start := time.Now()
	m.rate(start, 0)
	m.rate(start.Add(time.Second), 1000)
	if rate := m.rate(start.Add(8*time.Hour), 1000); rate != 1000 {
		t.Errorf("after a night the rate is %v", rate)
	}
}
