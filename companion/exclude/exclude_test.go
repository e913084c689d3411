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

func TestPatternsAsPeopleWriteThem(t *testing.T) {
	t.Setenv("HOME", "/home/[me]")
	t.Setenv("FILMS", "Videos")
	for _, line := range []string{
		"$HOME/Videos/raw", "${HOME}/Videos/raw/", `"$HOME/Videos/raw"`, `"$HOME"/Videos/raw`, "'~/Videos/raw'", "“Videos/raw”",
		"  $HOME/Videos/raw", "\t'Videos/raw'  ", "\u00a0Videos/raw\u200b", "~/$FILMS/raw",
		`Videos\raw`, `Videos\raw\`, `.\Videos\raw`, `~\Videos\raw`, `%USERPROFILE%\Videos\raw`, `$env:USERPROFILE\Videos\raw`,
	} {
		r, err := Load(nil, []string{line})
		if err != nil || !r.Excludes("/home/[me]", "Videos/raw", true) || len(r.Warnings()) > 0 {
			t.Errorf("%q does not exclude the folder: %v, %q", line, err, r.Warnings())
		}
		if r.Excludes("/home/[me]", "Videos", true) || r.Excludes("/home/[me]", "Videos/cut", true) {
			t.Errorf("%q excludes too much", line)
		}
		if r, _ := Load(nil, []string{"raw", " !" + line}); r.Excludes("/home/[me]", "Videos/raw", true) {
			t.Errorf("%q cannot be negated", line)
		}
	}
}

func TestANameThatLooksLikeSomethingElseStillMatches(t *testing.T) {
	for _, name := range []string{"$HOME", "$RECYCLE.BIN", `"quoted"`, " indented", "50%", "a, b"} {
		if r, err := Load(nil, []string{name}); err != nil || !r.Excludes("/src", name, true) {
			t.Errorf("%q is not excluded: %v", name, err)
		}
	}
}

func TestWindowsIgnoresCaseAndEscapesLess(t *testing.T) {
	r, _ := Load(nil, []string{"*.tmp", "Videos/RAW", "!Keep.*"})
	for path, want := range map[string]bool{"x.TMP": true, "videos/raw": true, "KEEP.tmp": false, "x.txt": false} {
		if r.Excludes(`C:\Users\me`, path, false) != want {
			t.Errorf("%s is not %v", path, want)
		}
	}
	for text, want := range map[string]string{`Videos\*.raw`: "Videos/*.raw", `build\`: "build/", `\#notes`: `\#notes`} {
		if got := withSlashes(text, true); got != want {
			t.Errorf("%s is read as %s", text, got)
		}
	}
}

func TestAPatternThatMissesItsAimIsNamed(t *testing.T) {
	t.Setenv("UNSET", "")
	for line, want := range map[string]string{
		"$UNSET/Videos":      "$UNSET is not set",
		"src/Videos/raw":     "begin just inside",
		"*.raw # large":      "nothing else on its line",
		"*.raw, *.mov":       "give one pattern",
		`Videos\*.raw`:       "with / between names",
		"*.tmp":              `does not match "x.TMP"`,
		"*.iso":              "",
		"**/node_modules/":   "",
		"Videos/raw\nraw":    "",
		"!Videos/other/file": "",
	} {
		r, err := Load(nil, strings.Split(line, "\n"))
		if err != nil {
			t.Fatal(err)
		}
		for _, path := range []string{"Videos", "Videos/a.raw", "x.TMP"} {
			if r.Excludes("/src", path, true) {
				t.Errorf("%q excludes %s", line, path)
			}
		}
		r.Excludes("/src", "Videos/raw", true)
		if got := strings.Join(r.Warnings(), "\n"); !strings.Contains(got, want) || (got == "") != (want == "") {
			t.Errorf("%q gives the warning %q", line, got)
		}
	}
}

func TestDefaultsLeaveOutJunkAndTakeExceptions(t *testing.T) {
	t.Setenv("HOME", "/home/me")
	for system, junk := range map[string]string{"linux": ".local/share/Trash", "darwin": "Library/Caches", "windows": "AppData/Local/Temp"} {
		r, _ := Load(nil, []string{"!Thumbs.db"})
		if err := r.AddDefaults(system); err != nil {
			t.Fatal(err)
		}
		for path, want := range map[string]bool{junk: true, "disk/$RECYCLE.BIN": true, "Thumbs.db": false, "Documents/Cache": false, "Documents/" + junk: false} {
			if r.Excludes("/home/me", path, true) != want {
				t.Errorf("on %s, %s is not %v", system, path, want)
			}
		}
		if warnings := r.Warnings(); len(warnings) > 0 {
			t.Errorf("the defaults warn: %q", warnings)
		}
	}
}
