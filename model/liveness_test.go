package model

import (
	"math/rand/v2"
	"testing"
	"time"
)

const day = 24 * time.Hour

func TestPriorScalesWithGoneAfter(t *testing.T) {
	var l Liveness
	for _, goneAfter := range []time.Duration{3 * time.Second, DefaultGoneAfter} {
		near(t, "F(0)", l.F(0, goneAfter), 0, 0)
		near(t, "F(a third)", l.F(goneAfter/3, goneAfter), 0.5, 0.01)
		near(t, "F(gone-after)", l.F(goneAfter, goneAfter), 1, 0)
	}
}

func TestLivenessLearnsTheCurve(t *testing.T) {
	// One absence in ten is permanent; the others are uniform up to 20 days.
	var l Liveness
	for i := range 10000 {
		away := time.Duration(i) * (20 * day / 10000)
		if i%10 == 0 {
			away = DefaultGoneAfter
		}
		l.Observe(away, DefaultGoneAfter)
	}
	for _, d := range []float64{2, 10, 15, 19} {
		near(t, "F", l.F(time.Duration(d*float64(day)), DefaultGoneAfter), GoneChance(0.1, 1-d/20), 0.01)
	}
	before := l.F(10*day, DefaultGoneAfter)
	l.Observe(time.Minute, 60*day)
	near(t, "F after gone-after doubled", l.F(10*day, 60*day), before, 0.01)
	for d := time.Hour; d < 61*day; d += time.Hour {
		if l.F(d, 60*day) < l.F(d-time.Hour, 60*day) {
			t.Fatalf("F falls at %v", d)
		}
	}
}

func TestEstimateAliveIsTheMostLikelyCount(t *testing.T) {
	near(t, "P(4 alive)", AliveChance(4, 3, []float64{0.1, 0.2, 0.6}), 3*0.3*0.3*0.7, 1e-12)
	rng := rand.New(rand.NewPCG(1, 1))
	for range 500 {
		online, f := rng.IntN(10), make([]float64, rng.IntN(10))
		for i := range f {
			f[i] = rng.Float64()
		}
		best := EstimateAlive(online, f)
		for x := range online + len(f) + 1 {
			if AliveChance(x, online, f) > AliveChance(best, online, f)+1e-12 {
				t.Fatalf("%d online, %v: %d is more likely than %d", online, f, x, best)
			}
		}
	}
}

func TestMeter(t *testing.T) {
	var m, batch Meter
	near(t, "a new home", m.Availability(), PriorAvailability, 1e-12)
	for range 8 * 60 {
		m.Observe(0, 1)
	}
	batch.Observe(0, 8*60)
	near(t, "one call for a night", batch.Availability(), m.Availability(), 1e-9)
	if m.Availability() < primaryAvailability {
		t.Errorf("a first night away drops a home to %v", m.Availability())
	}
	for range 120 {
		m.Observe(1, 6*60)
		m.Observe(0.5, 12*60)
		m.Observe(0, 6*60)
	}
	near(t, "after four months", m.Availability(), 0.5, 0.01)
}
