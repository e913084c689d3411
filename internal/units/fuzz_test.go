package units

import (
	"math"
	"testing"
)

// FuzzQuantities checks that whatever is accepted prints as something that reads
// back the same, within the three digits to which sizes are rounded.
func FuzzQuantities(f *testing.F) {
	for _, seed := range []string{"10GB", "512 MiB", "1.5t", "8mbit", "66kB/s", "14d", "1h30m", "2 weeks", "99.9%", "1e-3", "0", "9EB"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		readsBack(t, text, ParseSize, 0.006)
		readsBack(t, text, ParseRate, 0.006)
		readsBack(t, text, ParseDuration, 0)
		readsBack(t, text, ParseShare, 1e-9)
	})
}

func readsBack[T interface {
	~int64 | ~float64
	String() string
}](t *testing.T, text string, parse func(string) (T, error), tolerance float64) {
	first, err := parse(text)
	if err != nil || float64(first) > 0.99*math.MaxInt64 && tolerance > 0 { // rounding may pass the limit
		return
	}
	again, err := parse(first.String())
	if first < 0 || err != nil || math.Abs(float64(again-first)) > tolerance*float64(first)+1e-300 {
		t.Errorf("%q prints as %q, which reads as %q, %v", text, first, again, err)
	}
}
