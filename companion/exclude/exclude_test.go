package exclude

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestPatterns(t *testing.T) {
	t.Setenv("HOME", "/home/me")
	// Paths are separated by |, and a final / marks a folder.
	for _, c := range []struct{ patterns, out, in string }{
		{"*.o", "a.o|d/b.o|.o|d.o/|\xff.o", "a.oo|a.o/x"},
		{"build/", "build/|a/build/", "build"},
		{"/top", "top|top/", "a/top"},
		{"./top", "top", "a/top"},
		{"doc/*.txt", "doc/a.txt", "doc/d/a.txt|x/doc/a.txt"},
		{"**/logs", "logs|a/b/logs", "logs2"},
		{"a/**/b", "a/b|a/x/y/b", "b|a/xb"},
		{"a/**", "a/x|a/x/y", "a/"},
		{"*.log\n!keep.log", "a.log", "keep.log|d/keep.log"},
		{"!keep.log\n*.log", "keep.log", "x"},
		{"file?.[!a-c]", "file1.d", "file1.b|file.d"},
		{"[]x-]\n[[:digit:]]z", "]|-|x|7z", "y|az"},
		{`\!a` + "\n" + `\#b` + "\nspace\\ \ntrailing  ", "!a|#b|space |trailing", "a|space"},
		{"caf\u00e9", "cafe\u0301|caf\u00e9", "cafe"},
		{"/home/me/src/tmp\n~/src/junk/", "tmp|junk/", "a/tmp"},
	} {
		r, err := Load(nil, strings.Split(c.patterns, "\n"))
		if err != nil {
			t.Fatal(err)
		}
		for want, paths := range map[bool]string{true: c.out, false: c.in} {
			for path := range strings.SplitSeq(paths, "|") {
				if path, isDir := strings.CutSuffix(path, "/"); r.Excludes("/home/me/src", path, isDir) != want {
					t.Errorf("%q on %q is not %v", c.patterns, path, want)
				}
			}
		}
	}
}

func TestFiles(t *testing.T) {
	load := func(content string) (*Rules, error) {
		file := filepath.Join(t.TempDir(), "excludes")
		if err := os.WriteFile(file, []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
		return Load([]string{file}, nil)
	}
	for _, content := range []string{"\ufeff*.a\r\n#b\r\n\r\n", "\xff\xfe*\x00.\x00a\x00\r\x00\n\x00"} {
		if r, err := load(content); err != nil || !r.Excludes("/", "x.a", false) || r.Excludes("/", "#b", false) {
			t.Errorf("%q was misread: %v", content, err)
		}
	}
	for content, want := range map[string]string{"a\nb[": "line 2: the pattern", "# \xe9\ncaf\xe9": "line 2: \"caf\\xe9\" is not UTF-8"} {
		if _, err := load(content); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gave %v", content, err)
		}
	}
}

func FuzzPattern(f *testing.F) {
	f.Add(`!a/**/[!\]-]*\ `, "a/b/c ")
	f.Fuzz(func(t *testing.T, pattern, path string) {
		var r Rules
		if r.Add(pattern) == nil && r.Excludes("/", "x"+path, true) && strings.HasPrefix(pattern, "!") {
			t.Error("a negation excluded something")
		}
	})
}
