package model

import (
	"encoding/json"
	"testing"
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
		{3, 0.9, Code{2, 3}, true},
		{4, 0.9, Code{2, 3}, true},
		{5, 0.9, Code{3, 5}, true},
		{8, 0.9, Code{6, 8}, true},
		{3, 0.5, Code{1, 2}, true},
		{3, 0.27, Code{1, 3}, false},
		{6, 0.1, Code{1, 3}, false},
		{5, 0, Code{1, 2}, false},
		{1000, 0.98, Code{16, 22}, true},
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

// byTheRule is "redundancy auto" as docs/durability.md words it, by brute force.
func byTheRule(holders int, p float64) (Code, bool) {
	for k := 16; k >= 1; k-- {
		for n := k; n <= min(holders, 64); n++ {
			survives := n-k >= 2 && 4*(n-k) >= n || n-k >= 1 && (n == 2 || n == 3)
			if survives && Availability(k, n, p) > DefaultTarget {
				return Code{k, n}, true
			}
		}
	}
	return Code{}, false
}

func TestAutoCodeFollowsItsRuleInEveryCircle(t *testing.T) {
	for holders := 2; holders <= 70; holders++ {
		for _, p := range []float64{0.05, 0.27, 0.5, 0.8, 0.99} {
			got := AutoCode(holders, p, DefaultTarget)
			want, possible := byTheRule(holders, p)
			if got.MeetsTarget != possible || possible && got.Code != want ||
				!possible && (!got.Code.MeetsFloor() || got.Code.Cost() > 3 || got.Code.N > holders) {
				t.Errorf("%d holders at %v get %+v; the rule gives %v, %v", holders, p, got, want, possible)
			}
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
