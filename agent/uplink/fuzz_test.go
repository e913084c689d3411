package uplink

import (
	"os"
	"path/filepath"
	"testing"
	"time"
)

func FuzzOptions(f *testing.F) {
	for _, seed := range []string{"[2001:db8::1]:9", "home.example.org", "cs1", "8mbit", "Mon 1-2 off", "100GB"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		s, other := DefaultSettings(), DefaultSettings()
		for i, o := range s.Options() {
			// Rounding may carry the very largest sizes over the limit.
			if o.Value.Set(text) == nil && s.Cap < 9e18 && max(s.Upload, s.Download, s.Relay) < 9e18 && s.Floor < 9e18 {
				if err := other.Options()[i].Value.Set(o.Value.String()); err != nil {
					t.Errorf("%s takes %q, but not what it prints: %v", o.Name, text, err)
				}
			}
		}
	})
}

func FuzzZoneRule(f *testing.F) {
	f.Add([]byte("CET-1CEST,M3.5.0,M10.5.0/3\n"))
	f.Setenv("TZ", "")
	file := filepath.Join(f.TempDir(), "TZ")
	f.Fuzz(func(t *testing.T, rule []byte) {
		if err := os.WriteFile(file, rule, 0o600); err != nil {
			t.Fatal(err)
		}
		if year := time.Date(2027, 7, 1, 0, 0, 0, 0, time.UTC).In(localZone(file)).Year(); year != 2027 {
			t.Errorf("the year is %d", year)
		}
	})
}
