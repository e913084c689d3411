package pathcase

import (
	"io/fs"
	"runtime"
	"slices"
	"strings"
	"testing"
)

func TestSpellingsOfOnePath(t *testing.T) {
	for pair, want := range map[[2]string]bool{
		{`C:\data\Ex`, `c:\data\ex`}:             true,
		{`C:\Ärger`, `c:/ärger`}:                 true,
		{`\\NAS\Photos`, `\\nas\photos`}:         true,
		{`C:\data`, `D:\data`}:                   false,
		{`\\wsl$\Debian\Ex`, `\\wsl$\Debian\ex`}: false,
		{"C:\\a\xfe", "C:\\a\xff"}:               false,
	} {
		if Same(pair[0], pair[1]) != want {
			t.Errorf("%q are the same: %v", pair, !want)
		}
	}
	if runtime.GOOS == "linux" && Same("/data/Ex", "/data/ex") {
		t.Error("case is ignored on Linux")
	}
}

func TestRel(t *testing.T) {
	for _, c := range []struct {
		dir, path, rest string
		ok              bool
	}{
		{`C:\data\Ex`, `c:\DATA\ex\Sub\File`, "Sub/File", true},
		{`C:\`, `c:/x`, "x", true},
		{`C:\data\Ex`, `c:\data\example`, "", false},
		{"/", "/a/b", "a/b", true},
		{"/a", "/a", "", true},
		{"/a", `/a/b\c`, `b\c`, true},
		{"/a/b", "/a", "", false},
		{"/", `C:\a`, "", false},
	} {
		if rest, ok := Rel(c.dir, c.path); rest != c.rest || ok != c.ok {
			t.Errorf("%s in %s is %q, %v", c.path, c.dir, rest, ok)
		}
	}
}

func TestAMacIsAskedDiskByDisk(t *testing.T) {
	existing := []string{"/Users", "/Users/me", "/Users/me/2031", "/Volumes", "/Volumes/Code", "/Volumes/Code/Ex", "/Volumes/Code/EX"}
	same := func(a, b string) (bool, error) {
		if !slices.Contains(existing, a) {
			return false, fs.ErrNotExist
		}
		caseSensitive := strings.HasPrefix(a, "/Volumes/Code/")
		return !caseSensitive && strings.EqualFold(a, b), nil
	}
	for path, want := range map[string]bool{
		"/Users/me": true, "/Users/me/2031": true, "/Users/me/deleted/Ex": true,
		"/Volumes/Code/Ex": false, "/Volumes/Code/deleted": false, "/Volumes/Unplugged/Ex": false,
	} {
		if got, _ := probe(path, same); got != want {
			t.Errorf("case is ignored in %s: %v", path, got)
		}
	}
}
