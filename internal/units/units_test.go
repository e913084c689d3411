package units

import (
	"fmt"
	"math"
	"math/rand/v2"
	"strings"
	"testing"
	"time"
)

// checkParse compares parse with the values wanted, and its errors with the
// words that they must contain.
func checkParse[T comparable](t *testing.T, parse func(string) (T, error), good map[string]T, bad map[string]string) {
	t.Helper()
	for text, want := range good {
		if got, err := parse(text); got != want || err != nil {
			t.Errorf("%q: got %#v, %v; want %#v", text, got, err, want)
		}
	}
	for text, want := range bad {
		got, err := parse(text)
		if err == nil || !strings.Contains(err.Error(), want) || !strings.Contains(err.Error(), "expected") {
			t.Errorf("%q: got %#v, %v; want an error with %q", text, got, err, want)
		}
	}
}

func TestParseSize(t *testing.T) {
	checkParse(t, ParseSize, map[string]Size{
		"10GB": 10e9, "512 MiB": 512 << 20, " 1.5t ": 15e11, "10gb": 10e9, "2Gi": 2 << 30, ".5kB": 500,
		"4096": 4096, "0": 0, "7 bytes": 7, "10\u00a0GB": 10e9, "010kB": 10e3, "9223372036854775807": math.MaxInt64,
	}, map[string]string{
		"": "not a size", "GB": "not a size", "10 GiG": "not a size", "1.2.3GB": "not a size", "8mbit": "not a size",
		"1.5": "needs a unit", "-1GB": "negative", "1,5GB": "with a point", "9EiB": "too large", "10iB": "not a size",
	})
}

func TestParseRate(t *testing.T) {
	checkParse(t, ParseRate, map[string]Rate{
		"8mbit": 1e6, "8 Mbit/s": 1e6, "8Mbps": 1e6, "8mbps": 1e6, "8Mb/s": 1e6, "8MBit": 1e6, "1gbit": 125e6,
		"66kB/s": 66e3, "66 KB/s": 66e3, "1MiB/s": 1 << 20, "2MBps": 2e6, "2MB": 2e6, "100 B/s": 100, "0": 0, "1bit": 1,
	}, map[string]string{
		"8M": "bits or bytes", "8mb/s": "bits or bytes", "8MBPS": "bits or bytes", "500": "needs a unit",
		"fast": "not a rate", "1GB/h": "not a rate", "-8mbit": "negative", "99EB/s": "too large",
	})
}

func TestParseDuration(t *testing.T) {
	const m = Duration(time.Minute)
	checkParse(t, ParseDuration, map[string]Duration{
		"14d": 14 * 1440 * m, "2 Weeks": 14 * 1440 * m, "1h30m": 90 * m, "1H 30M": 90 * m, "1.5h": 90 * m,
		"200ms": 200e6, "0": 0, "0s": 0, "1mo": 30 * 1440 * m, "1y": 365 * 1440 * m, "60s": m,
	}, map[string]string{
		"14": "needs a unit", "1h30": "not a length", "": "not a length", "3M": "months", "-1h": "negative",
		"300y": "too long", "200y200y": "too long", "1,5h": "with a point", "soon": "not a length",
	})
}

func TestParseShare(t *testing.T) {
	checkParse(t, ParseShare, map[string]Share{
		"50%": 0.5, "0.5": 0.5, " 70 % ": 0.7, "99.9%": 0.999, "1e-3": 0.001, "1": 1, "0": 0, "100%": 1,
	}, map[string]string{
		"50": "between 0 and 1", "101%": "between", "inf%": "between", "NaN": "not a share", "-0.1": "negative",
		"0,5": "with a point", "": "not a share",
	})
}

func TestString(t *testing.T) {
	for want, v := range map[string]fmt.Stringer{
		"0 B": Size(0), "999 B": Size(999), "10 GB": 10 * GB, "512 MiB": 512 * MiB, "128 kB": 128 * KB,
		"1.23 GB": Size(1234567890), "1 MB": Size(999999), "-1.5 kB": Size(-1500), "9.22 EB": Size(math.MaxInt64),
		"66 kB/s": Rate(66e3), "14d": Duration(14 * Day), "1h30m": Duration(90 * time.Minute), "0s": Duration(0),
		"200ms": Duration(200e6), "-1m1.5s": Duration(-615e8), "70%": Share(0.7), "99.9999%": Share(0.999999),
	} {
		if got := v.String(); got != want {
			t.Errorf("%#v prints as %q, want %q", v, got, want)
		}
	}
}

func TestWhatIsPrintedCanBeTyped(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	for range 2000 {
		n := rng.Int64() >> (1 + rng.IntN(62))
		var (
			d Duration
			r Rate
			s Size
		)
		if err := d.Set(Duration(n).String()); err != nil || int64(d) != n {
			t.Fatalf("%v read back as %v, %v", Duration(n), d, err)
		}
		if err := s.Set(Size(n).String()); err != nil || math.Abs(float64(int64(s)-n)) > float64(n)/199 {
			t.Fatalf("%d bytes read back as %d, %v", n, s, err)
		}
		if err := r.Set(Rate(n).String()); err != nil || int64(r) != int64(s) {
			t.Fatalf("%d bytes a second read back as %d, %v", n, r, err)
		}
	}
}
