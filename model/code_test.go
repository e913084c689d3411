package model

import (
	"cmp"
	"encoding/json"
	"slices"
	"testing"
	"time"
)

func TestParseCode(t *testing.T) {
	good := map[string]Code{"3/5": {3, 5}, " 3 / 5 ": {3, 5}, "3 of 5": {3, 5}, "3-of-5": {3, 5}, "1/1": {1, 1}, "16/64": {16, 64}, "Auto": {}}
	for text, want := range good {
		if got, err := ParseCode(text); err != nil || got != want {
			t.Errorf("%q gives %v, %v", text, got, err)
		}
	}
	for _, text := range []string{"", "3", "5/3", "0/0", "0/3", "-1/3", "3/-5", "3/ -5", "3/65", "3/5/7", "1.5/3", "99999999999999999999/3"} {
		if got, err := ParseCode(text); err == nil {
			t.Errorf("%q gives %v, want an error", text, got)
		}
	}
}

func TestCodeIsStoredAsText(t *testing.T) {
	data, err := json.Marshal([]Code{{3, 5}, {}})
	if err != nil || string(data) != `["3/5","auto"]` {
		t.Fatalf("%s, %v", data, err)
	}
	var back []Code
	if err := json.Unmarshal(data, &back); err != nil || back[0] != (Code{3, 5}) || !back[1].IsAuto() {
		t.Fatalf("%v, %v", back, err)
	}
}

func TestAutoCode(t *testing.T) {
	for _, c := range []struct {
		holders int
		p       float64
		want    Code
		meets   bool
	}{
		{0, 0.9, Code{}, false},
		{1, 0.9, Code{1, 1}, true},
		{1, 0.5, Code{1, 1}, false},
		{2, 0.9, Code{1, 2}, true},
		{3, 0.9, Code{1, 2}, true},
		{4, 0.9, Code{2, 4}, true},
		{5, 0.9, Code{2, 4}, true},
		{8, 0.9, Code{4, 7}, true},
		{3, 0.5, Code{1, 2}, true},
		{3, 0.27, Code{1, 3}, false},
		{6, 0.1, Code{1, 3}, false},
		{5, 0, Code{1, 3}, false},
		{1000, 0.98, Code{16, 25}, true},
		{1000, 0.5, Code{16, 35}, true},
		{1000, 0.27, Code{15, 61}, true},
	} {
		got := AutoCode(c.holders, c.p, DefaultTarget)
		if got.Code != c.want || got.MeetsTarget != c.meets {
			t.Errorf("%d holders at %v: %+v, want %v, %v", c.holders, c.p, got, c.want, c.meets)
		}
		if c.holders > 0 {
			near(t, "availability", got.Availability, Availability(c.want.K, c.want.N, c.p), 1e-9)
		}
	}
}

// byTheRule is "redundancy auto" as the manual words it, by brute force: the
// cheapest code that meets the target within a limit of risk, or the one with the
// largest k if all take more than twice the data.
func byTheRule(holders int, p, limit float64) (Code, bool) {
	var allowed []Code
	for n := 2; n <= min(holders, 64); n++ {
		for k := 1; k <= min(n, 16); k++ {
			if c := (Code{k, n}); c.MeetsFloor() && c.risk() <= limit && Availability(k, n, p) > DefaultTarget {
				allowed = append(allowed, c)
			}
		}
	}
	if len(allowed) == 0 {
		return Code{}, false
	}
	if cheapest := slices.MinFunc(allowed, func(a, b Code) int { return cmp.Compare(a.Cost(), b.Cost()) }); cheapest.Cost() <= 2 {
		return cheapest, true
	}
	return slices.MaxFunc(allowed, func(a, b Code) int { return a.K - b.K }), true
}

func defaultRisk(c Code) float64 { return YearlyLoss(c, 0.2, 30*24*time.Hour) }

func TestAutoCodeFollowsItsRuleInEveryCircle(t *testing.T) {
	for _, p := range []float64{0, 0.05, 0.27, 0.4, 0.5, 0.65, 0.8, 0.99, 1} {
		limit := defaultRisk(Code{1, 1})
		for holders := 2; holders <= 70; holders++ {
			if holders >= 4 {
				limit = min(limit, 0.001)
			}
			got := AutoCode(holders, p, DefaultTarget)
			if got.Code.N > holders || !got.Code.MeetsFloor() || defaultRisk(got.Code) > limit {
				t.Fatalf("%d holders at %v get %v, with a risk of %g over %g", holders, p, got.Code, defaultRisk(got.Code), limit)
			}
			want, possible := byTheRule(holders, p, limit)
			switch {
			case got.MeetsTarget != possible, possible && got.Code != want:
				t.Errorf("%d holders at %v get %+v; the rule gives %v, %v", holders, p, got, want, possible)
			case !possible && got.Code.Cost() > 3, p >= PriorAvailability && got.Code.Cost() > 2:
				t.Errorf("%d holders at %v store too much with %v", holders, p, got.Code)
			}
			limit = defaultRisk(got.Code)
		}
	}
}

func FuzzCodeAndLocation(f *testing.F) {
	for _, seed := range []string{"3/5", "3-of-5", "auto", "EU / fr / Saint-Malo", "us-east-1", "saint-malo/"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if code, err := ParseCode(text); err == nil {
			if again, err := ParseCode(code.String()); err != nil || again != code || !code.IsAuto() && code.Check() != nil {
				t.Errorf("%v reads back as %v, %v", code, again, err)
			}
		}
		if place, err := ParseLocation(text); err == nil {
			if again, err := ParseLocation(string(place)); err != nil || again != place || place != "" && Distance(place, Location(text)) != 0 {
				t.Errorf("%q reads back as %q, %v", place, again, err)
			}
		}
	})
}
