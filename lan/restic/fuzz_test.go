package restic

import (
	"net/url"
	"strings"
	"testing"
)

// A path names a file only if it is that file's own path, but for escapes and a
// slash at the end.
func FuzzPath(f *testing.F) {
	for _, path := range []string{pathOf(Data, "pack"), "/repo/config", "/repo/keys/", "/repo/?create=true", "/repo/data/%2e%2e/config", "/a%2fb/config"} {
		f.Add(path)
	}
	f.Fuzz(func(t *testing.T, path string) {
		u, err := url.ParseRequestURI(path)
		if err != nil {
			return
		}
		got, err := parsePath(u)
		if err != nil || got.shape != oneFile {
			return
		}
		own := "/" + got.repository + "/" + string(got.Type)
		if got.Type != Config {
			own += "/" + got.Hash.String()
		}
		if strings.TrimSuffix(u.Path, "/") != own || strings.Contains(got.repository, "/") {
			t.Errorf("%q names %s", path, own)
		}
	})
}

func FuzzRange(f *testing.F) {
	for _, header := range []string{"bytes=2-4", "bytes=-3", "bytes=8-9223372036854775807", "bytes=10-"} {
		f.Add(header, uint32(10))
	}
	f.Fuzz(func(t *testing.T, header string, size uint32) {
		from, end, ranged := parseRange(header, int64(size))
		if from < 0 || end > int64(size) || !ranged && (from != 0 || end != int64(size)) {
			t.Errorf("%q of %d bytes is %d to %d", header, size, from, end)
		}
	})
}
