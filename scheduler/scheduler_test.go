package scheduler

import (
	"context"
	"errors"
	"io"
	"math"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/porch-backup/porch/internal/identity"
)

// rig is a scheduler on a line without limits, in the bubble's time.
type rig struct {
	*Scheduler
	t         *testing.T
	wire      atomic.Int64
	untrusted atomic.Bool
}

func (r *rig) Traffic() (sent, received int64)        { return r.wire.Load(), 0 }
func (r *rig) Total() (sent, received int64, ok bool) { return 0, 0, false }
func (r *rig) Probe(identity.Key)                     {}
func (r *rig) Nearby(identity.Key) bool               { return false }
func (r *rig) Clock() (time.Time, bool)               { return time.Now().UTC(), !r.untrusted.Load() }

func withRig(t *testing.T, limits Limits, test func(*testing.T, *rig)) {
	synctest.Test(t, func(t *testing.T) {
		r := &rig{t: t}
		r.Scheduler = New(r, limits, Memory{})
		defer r.Close()
		test(t, r)
	})
}

type endless struct{}

func (endless) Read(p []byte) (int, error) { return len(p), nil }

// send starts an endless transfer whose every byte costs overhead more on the wire.
func (r *rig) send(flow Flow, overhead float64) *atomic.Int64 {
	moved := new(atomic.Int64)
	body := r.Sending(r.t.Context(), flow, endless{})
	go func() {
		for p := make([]byte, 32<<10); ; {
			n, err := body.Read(p)
			if err != nil {
				return
			}
			moved.Add(int64(n))
			r.wire.Add(int64(float64(n) * (1 + overhead)))
		}
	}()
	// Transfers that began at one instant would race for the bucket's first tokens.
	synctest.Wait()
	return moved
}

// during returns how much each counter grows in a time.
func during(d time.Duration, counters ...*atomic.Int64) (grown []float64) {
	synctest.Wait()
	for _, c := range counters {
		grown = append(grown, -float64(c.Load()))
	}
	time.Sleep(d)
	synctest.Wait()
	for i, c := range counters {
		grown[i] += float64(c.Load())
	}
	return grown
}

func near(got, want, tolerance float64) bool { return math.Abs(got-want) <= tolerance*want }

func TestFixedRateCountsTheWireAndHasNoBursts(t *testing.T) {
	for _, rate := range []float64{125e3, 1.25e6, 12.5e6} {
		for _, overhead := range []float64{0.06, 0.5} {
			withRig(t, Limits{Upload: Limit(rate)}, func(t *testing.T, r *rig) {
				time.Sleep(time.Minute) // saves up nothing
				for peer := range byte(5) {
					r.send(Flow{Peer: identity.Key{peer}}, overhead)
				}
				for range 5 {
					if got := during(200*time.Millisecond, &r.wire)[0] * 5; !near(got, rate, 0.05) {
						t.Errorf("%.0f bytes a second on the wire, want %.0f", got, rate)
					}
				}
			})
		}
	}
}

func TestOrderAndFairness(t *testing.T) {
	a, b := identity.Key{1}, identity.Key{2}
	for name, c := range map[string]struct {
		flows  []Flow
		shares []float64
	}{
		"class is strict":      {[]Flow{{Background, a, false}, {Safe, a, false}, {Offsite, b, false}}, []float64{0, 0, 1}},
		"rescue before backup": {[]Flow{{Offsite, a, false}, {Rescue, b, false}}, []float64{0, 1}},
		"restore before all":   {[]Flow{{Rescue, a, true}, {Restore, b, true}}, []float64{0, 1}},
		"peers take turns":     {[]Flow{{Restore, a, true}, {Restore, a, true}, {Restore, b, true}}, []float64{0.25, 0.25, 0.5}},
		"backups go on":        {[]Flow{{Restore, a, true}, {Offsite, b, false}}, []float64{0.75, 0.25}},
		"audits go on":         {[]Flow{{Background, a, true}, {Offsite, b, false}}, []float64{0.25, 0.75}},
	} {
		withRig(t, Limits{Upload: 100e3}, func(t *testing.T, r *rig) {
			var moved []*atomic.Int64
			for _, flow := range c.flows {
				moved = append(moved, r.send(flow, 0.05))
			}
			for i, got := range during(time.Minute, moved...) {
				if share := got * 1.05 / 6e6; math.Abs(share-c.shares[i]) > 0.01 || got == 0 {
					t.Errorf("%s: flow %d got %.4f of the line, want %.2f and never nothing", name, i, share, c.shares[i])
				}
			}
		})
	}
}

func TestOneTransferOutlivesEveryChange(t *testing.T) {
	withRig(t, Limits{Upload: 10e3, CapDay: 2}, func(t *testing.T, r *rig) {
		r.send(Flow{}, 0.05)
		expect := func(when string, rate float64, held string) {
			t.Helper()
			time.Sleep(2 * time.Second)
			got := during(10*time.Second, &r.wire)[0] / 10
			if status := r.Status(); !near(got, rate, 0.03) || !strings.Contains(status.Held, held) || held == "" && status.Held != "" {
				t.Errorf("%s: %.0f bytes a second, want %.0f; held: %q", when, got, rate, status.Held)
			}
		}
		expect("at first", 10e3, "")
		r.Pause(0)
		time.Sleep(time.Hour)
		expect("paused", 0, "porchd resume")
		r.Resume()
		expect("resumed", 10e3, "")
		r.Pause(time.Minute)
		expect("paused for a minute", 0, "paused until Sat 1 Jan 01:01")
		time.Sleep(time.Minute)
		expect("after the minute", 10e3, "")

		limits := Limits{Upload: 20e3, CapDay: 2}
		_ = limits.Timetable.Set("Sat 01:00-01:05 off")
		r.Apply(limits)
		expect("in a window", 0, "Sat 01:00-01:05")
		r.untrusted.Store(true)
		expect("before the clock is set", 20e3, "")
		r.Pause(time.Second)
		expect("after a pause, with the clock still not set", 20e3, "")
		r.untrusted.Store(false)
		time.Sleep(5 * time.Minute)
		expect("after the window", 20e3, "")

		r.Apply(Limits{Upload: 20e3, Cap: 10e6, CapDay: 2})
		time.Sleep(10 * time.Minute)
		expect("at the cap", 0, "used up until 2 January")
		if used := r.wire.Load(); !near(float64(used), 10e6, 0.005) {
			t.Errorf("sent %d bytes under a cap of 10 MB", used)
		}
		time.Sleep(time.Until(time.Date(2000, 1, 2, 0, 0, 0, 0, time.UTC)))
		expect("in the next month", 20e3, "")
	})
}

func TestWaitingEndsWithTheContextOrTheScheduler(t *testing.T) {
	withRig(t, Limits{Upload: Off, Download: Off}, func(t *testing.T, r *rig) {
		ctx, cancel := context.WithTimeout(t.Context(), time.Hour)
		defer cancel()
		if _, err := io.ReadAll(r.Sending(ctx, Flow{}, endless{})); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("got %v", err)
		}
		time.AfterFunc(time.Minute, r.Close)
		if _, err := io.ReadAll(r.Receiving(t.Context(), Flow{}, endless{})); !errors.Is(err, errClosed) {
			t.Errorf("got %v", err)
		}
	})
}

func TestReceivingIsPaced(t *testing.T) {
	withRig(t, Limits{Download: 1e6}, func(t *testing.T, r *rig) {
		start := time.Now()
		_, err := io.CopyN(io.Discard, r.Receiving(t.Context(), Flow{}, endless{}), 2e6)
		if took := time.Since(start).Seconds(); err != nil || !near(took, 2*wireCost, 0.02) {
			t.Errorf("2 MB took %.2f s, %v", took, err)
		}
	})
}

func TestRelayIsLimitedAndPaused(t *testing.T) {
	withRig(t, Limits{Upload: 1e6, Relay: 100e3}, func(t *testing.T, r *rig) {
		forwarded := func() (bytes float64) {
			for range 10_000 {
				if time.Sleep(time.Millisecond); r.Forward(identity.Key{1}, 1000) {
					bytes += 1000
				}
			}
			return bytes
		}
		if got := forwarded(); !near(got, 1e6, 0.02) {
			t.Errorf("relayed %.0f bytes in 10 s at 100 kB/s", got)
		}
		if r.Pause(0); forwarded() > 0 {
			t.Error("relayed while paused")
		}
	})
}

func TestEstimateFollowsThePace(t *testing.T) {
	withRig(t, Limits{Upload: 105e3}, func(t *testing.T, r *rig) {
		backlog := Backlog{Offsite: 10e6, Safe: 30e6}
		time.Sleep(20 * time.Second)
		if offsite, safe := r.Estimate(backlog); offsite != 0 || safe != 0 {
			t.Errorf("estimated %s and %s before anything moved", offsite, safe)
		}
		r.send(Flow{Class: Offsite}, 0.05)
		time.Sleep(20 * time.Second)
		if offsite, safe := r.Estimate(backlog); !near(offsite.Seconds(), 80, 0.03) || !near(safe.Seconds(), 280, 0.03) {
			t.Errorf("estimated %s and %s, want 80 s and 280 s", offsite, safe)
		}
		r.Pause(0)
		if _, safe := r.Estimate(backlog); safe != 0 {
			t.Errorf("estimated %s while paused", safe)
		}
	})
}
