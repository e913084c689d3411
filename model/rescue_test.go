package model

import (
	"math/rand/v2"
	"slices"
	"testing"
)

func TestDistance(t *testing.T) {
	for _, c := range []struct {
		a, b Location
		want int
	}{
		{"a/b/c/d/e/f", "a/b/c/x/e/f", 7},
		{"a-b-c-d-e-f", "a-b-c-x-e-f", 7},
		{"a/b/c/d/e/f", "a/b/c/d/e/x", 1},
		{"a/b", "x/b", 63},
		{"EU, FR, Saint-Malo", "eu/fr/saint-malo/", 0},
		{"eu/fr", "eu/fr/rennes", 15},
		{"", "", 63},
	} {
		if got := Distance(c.a, c.b); got != c.want || Distance(c.b, c.a) != got {
			t.Errorf("%q to %q is %d, want %d", c.a, c.b, got, c.want)
		}
	}
	if _, err := ParseLocation("a/b/c/d/e/f/g"); err == nil {
		t.Error("seven parts were accepted")
	}
	for _, text := range []string{" EU, Saint-Malo ", "saint-malo/", "a-b", ""} {
		if l, err := ParseLocation(text); err != nil || !slices.Equal(l.parts(), Location(text).parts()) {
			t.Errorf("%q became %q, %v", text, l, err)
		}
	}
}

func TestPopularity(t *testing.T) {
	p := Popularity(0).Next(8).Next(2)
	near(t, "popularity", float64(p), 6, 0)
	near(t, "idle", float64(p.Idle(2)), float64(p.Next(0).Next(0)), 0)
	got := Classify([]Popularity{1, 8, 2, 7, 3, 6, 4, 5})
	if want := []Class{Cold, Hot, Cold, Hot, Cold, Warm, Cold, Warm}; !slices.Equal(got, want) {
		t.Errorf("classes %v, want %v", got, want)
	}
	if got := Classify([]Popularity{0, 0, 0, 0}); slices.Max(got) != Cold {
		t.Errorf("unread items are %v", got)
	}
}

func TestSuspects(t *testing.T) {
	if got := Suspects([]int{5, 0, 9, 1, 7}, 0.3); !slices.Equal(got, []int{1, 3}) {
		t.Errorf("suspects %v", got)
	}
}

func TestWalk(t *testing.T) {
	all, rng := indexes(10), rand.New(rand.NewPCG(1, 1))
	for _, c := range []struct{ threshold, hops, visits int }{{4, 8, 4}, {9, 6, 6}, {20, 20, 10}} {
		w := Walk[int]{Threshold: c.threshold, Hops: c.hops}
		for at, ok := 0, true; ok; at, ok = w.Next(all, rng.IntN) {
			w.Visit(at, 1)
			w.Visit(at, 1)
		}
		if len(w.Visited) != c.visits || w.Count != c.visits || w.Endangered() != (c.visits < c.threshold) {
			t.Errorf("%+v ended as %+v", c, w)
		}
	}
}

func TestSampleSizeIsTheSmallest(t *testing.T) {
	near(t, "miss", MissChance(10, 2, 0.1), 0.2639, 0.0001)
	near(t, "false alarm", FalseAlarmChance(10, 2, 0.5), 11.0/1024, 1e-12)
	meets := func(samples, threshold int) bool {
		return MissChance(samples, threshold, 0.01) <= 0.05 && FalseAlarmChance(samples, threshold, 0.1) <= 0.05
	}
	samples, threshold, ok := SampleSize(0.01, 0.1, 0.05, 0.05, 1000)
	if !ok || !meets(samples, threshold) {
		t.Fatalf("%d samples with threshold %d miss the targets", samples, threshold)
	}
	for fewer := range samples {
		for threshold := range fewer + 1 {
			if meets(fewer, threshold) {
				t.Fatalf("%d samples would do, not %d", fewer, samples)
			}
		}
	}
	if _, _, ok := SampleSize(0.1, 0.1, 0.05, 0.05, 200); ok {
		t.Error("told apart two equal popularities")
	}
}
