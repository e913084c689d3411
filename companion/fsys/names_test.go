package fsys

import (
	"strings"
	"testing"
)

func TestWhichNamesEachSystemHolds(t *testing.T) {
	for name, want := range map[string]string{
		"plain.txt": "linux darwin windows", "console": "linux darwin windows", ".hidden": "linux darwin windows",
		"": "", ".": "", "..": "", "a/b": "", "a\x00": "", strings.Repeat("x", 256): "",
		`..\up`: "linux darwin", "C:": "linux darwin", "file:stream": "linux darwin", "what?": "linux darwin", "tab\t": "linux darwin",
		"dot.": "linux darwin", "space ": "linux darwin", ".. ": "linux darwin",
		"NUL": "linux darwin", "aux.tar.gz": "linux darwin", "com1 .txt": "linux darwin", "LPT\u00b9": "linux darwin", "CONIN$": "linux darwin",
		"\xff": "linux", strings.Repeat("\u65e5", 200): "darwin windows",
	} {
		for _, goos := range []string{"linux", "darwin", "windows"} {
			if got := RulesOf(goos).Allows(name); got != strings.Contains(want, goos) {
				t.Errorf("%s allows %.20q: %v", goos, name, got)
			}
		}
	}
}

func TestWhichNamesEachSystemConfuses(t *testing.T) {
	for pair, want := range map[[2]string]string{{"Read", "rEAD"}: "darwin windows", {"\u03c2", "\u03a3"}: "darwin windows", {"\u00e9", "e\u0301"}: "darwin", {"a", "b"}: ""} {
		for _, goos := range []string{"linux", "darwin", "windows"} {
			if r := RulesOf(goos); (r.Fold(pair[0]) == r.Fold(pair[1])) != strings.Contains(want, goos) {
				t.Errorf("%s is wrong about %q", goos, pair)
			}
		}
	}
	if got := SafeName("a:b.txt"); !strings.HasPrefix(got, "a_b~") || !strings.HasSuffix(got, ".txt") {
		t.Errorf("a:b.txt becomes %q", got)
	}
}

func FuzzSafeName(f *testing.F) {
	for _, name := range []string{"", "..", "../x", "con.a.b", "nul", "a. .", strings.Repeat("\u65e5", 200) + ".jpeg", "\xff.\xfe"} {
		f.Add(name)
	}
	f.Fuzz(func(t *testing.T, name string) {
		for _, goos := range []string{"linux", "darwin", "windows"} {
			if safe := SafeName(name); !RulesOf(goos).Allows(safe) || safe == name {
				t.Errorf("%q becomes %q on %s", name, safe, goos)
			}
		}
	})
}
