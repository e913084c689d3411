package scheduler

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"
)

// simulation is a line with one first-come queue, shared by auto and a household.
type simulation struct {
	capacity  float64 // bytes per second
	trip      time.Duration
	noise     time.Duration // mean of a random delay on each probe
	household float64       // a steady rate
	greedy    bool          // an upload that keeps the queue nearly full

	auto    autoRate
	random  *rand.Rand
	now     time.Time
	queue   float64
	window  float64 // what the greedy upload keeps in the queue
	sent    float64
	probed  time.Time
	pending []sample
}

func simulate(bits float64, trip time.Duration) *simulation {
	return &simulation{
		capacity: bits / 8, trip: trip, auto: newAutoRate(startRate, uploadSlack),
		random: rand.New(rand.NewPCG(1, 2)), now: time.Unix(1e9, 0),
	}
}

// run returns auto's share of the line over a time, and the 95th percentile of the queue.
func (s *simulation) run(d time.Duration) (share float64, delay time.Duration) {
	const step = time.Millisecond
	before := s.sent
	var delays []time.Duration
	for range d / step {
		s.now = s.now.Add(step)
		s.sent += s.auto.rate * step.Seconds()
		s.queue = min(max(0, s.queue+(s.auto.rate+s.household-s.capacity)*step.Seconds()), 0.4*s.capacity)
		if s.window = min(s.window+0.3*s.capacity*step.Seconds(), 0.3*s.capacity); !s.greedy {
			s.window = 0
		}
		s.queue = max(s.queue, s.window)
		wait := time.Duration(s.queue / s.capacity * float64(time.Second))
		delays = append(delays, wait)
		if s.now.Sub(s.probed) >= probeInterval(s.auto.rate) {
			wait += time.Duration(s.random.ExpFloat64() * float64(s.noise))
			s.probed, s.pending = s.now, append(s.pending, sample{s.now.Add(wait), int64(s.sent), wait})
		}
		for len(s.pending) > 0 && s.now.Sub(s.pending[0].through) >= s.trip {
			s.auto.observe(s.pending[0], true, max(lowestRate, floorShare*s.auto.lineRate))
			s.pending = s.pending[1:]
		}
	}
	slices.Sort(delays)
	return (s.sent - before) / d.Seconds() / s.capacity, delays[len(delays)*95/100]
}

func (s *simulation) expect(t *testing.T, when string, settle time.Duration, least, most float64, delay time.Duration) {
	t.Helper()
	s.run(settle)
	if share, got := s.run(10 * time.Second); share < least || share > most || got > delay {
		t.Errorf("%s: %.1f%% of the line with a queue of %s; want %.0f to %.0f%% and at most %s", when, 100*share, got, 100*least, 100*most, delay)
	}
}

func TestAutoFillsTheLineAndYields(t *testing.T) {
	for _, bits := range []float64{0.5e6, 2e6, 10e6, 100e6} {
		for _, trip := range []time.Duration{time.Millisecond, 30 * time.Millisecond, 150 * time.Millisecond} {
			t.Run(fmt.Sprint(bits/1e6, "Mbit/", trip), func(t *testing.T) {
				delay := 15 * time.Millisecond
				if bits < 1e6 {
					delay = 40*time.Millisecond + trip/20 // news of a queue comes later from far away
				}
				s := simulate(bits, trip)
				s.expect(t, "idle", 10*time.Second, 0.93, 1.01, delay)
				s.greedy = true
				s.expect(t, "beside an upload", 3*time.Second, 0.005, 0.04, time.Second)
				s.greedy = false
				s.expect(t, "after the upload", 10*time.Second, 0.93, 1.01, delay)
				s.household = 0.3 * s.capacity
				s.expect(t, "beside a call", 10*time.Second, 0.62, 0.71, delay)
				s.household = 0
				s.expect(t, "after the call", 15*time.Second, 0.93, 1.01, delay)
				s.capacity /= 2
				s.expect(t, "at half the speed", 30*time.Second, 0.9, 1.01, 2*delay)
				s.capacity *= 8
				s.expect(t, "at four times the speed", 20*time.Second, 0.93, 1.01, delay)
			})
		}
	}
}

func TestAutoCopesWithANoisyLine(t *testing.T) {
	s := simulate(10e6, 50*time.Millisecond)
	s.noise = 10 * time.Millisecond
	s.expect(t, "on a mobile line", 30*time.Second, 0.85, 1.01, 40*time.Millisecond)
}

func TestAutoShrugsOffHiccups(t *testing.T) {
	s := simulate(10e6, 30*time.Millisecond)
	s.run(10 * time.Second)
	for range 5 {
		s.capacity *= 0.7
		s.run(200 * time.Millisecond)
		s.capacity /= 0.7
		if share, _ := s.run(4 * time.Second); share < 0.93 {
			t.Errorf("%.1f%% of the line after a hiccup", 100*share)
		}
	}
}

func TestAutoStartsOnABusyLine(t *testing.T) {
	s := simulate(10e6, 30*time.Millisecond)
	s.greedy = true
	s.expect(t, "beside an upload", 3*time.Second, 0.001, 0.04, time.Second)
	s.greedy = false
	s.expect(t, "after it", 10*time.Second, 0.93, 1.01, 15*time.Millisecond)
}

// fairShare returns Porch's share of a fair queue in each second, while the
// household wants the shares that demand gives.
func fairShare(seconds int, demand func(second int) float64) (shares []float64) {
	const capacity, step = 1e6, 100 * time.Millisecond
	var h crossTraffic
	r, rate := reading{at: time.Unix(1e9, 0)}, startRate
	for second := range seconds {
		before := r.ours
		for range time.Second / step {
			ours := min(rate, max(capacity/2, capacity*(1-demand(second))))
			others := min(capacity*demand(second), capacity-ours)
			r = reading{r.at.Add(step), r.ours + int64(ours/10), r.total + int64((ours+others)/10)}
			rate = max(min(rate*1.14, capacity, h.observe(r)), floorShare*capacity)
		}
		shares = append(shares, float64(r.ours-before)/capacity)
	}
	return shares
}

func TestCountersYieldUnderAFairQueue(t *testing.T) {
	shares := fairShare(60, func(second int) float64 {
		if second >= 20 && second < 50 {
			return 1
		}
		return 0
	})
	if shares[19] < 0.99 || slices.Max(shares[22:50]) > 0.04 || shares[55] < 0.99 {
		t.Errorf("shares by second: %.2f", shares)
	}
}

func TestCountersDoNotStarveBesideACall(t *testing.T) {
	shares := fairShare(30, func(int) float64 { return 0.3 })
	if slices.Min(shares[10:]) < 0.5 {
		t.Errorf("shares by second: %.2f", shares)
	}
}
