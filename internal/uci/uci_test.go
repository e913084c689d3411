package uci

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// Beside each testdata/*.uci is what the real "uci show" printed for it: .show
// for its output, or .error for its complaint.
func TestAgreesWithUCI(t *testing.T) {
	for _, path := range cases(t) {
		t.Run(filepath.Base(path), func(t *testing.T) {
			sections, err := Parse(read(t, path))
			base := strings.TrimSuffix(path, ".uci")
			var syntax *Error
			switch {
			case strings.HasSuffix(base, "err_bom"):
				if got := show(sections); err != nil || got != "demo.main=demo\n" {
					t.Errorf("a byte-order mark gave %q, %v", got, err)
				}
			case strings.Contains(base, "_err_"):
				want := read(t, base+".error")
				if !errors.As(err, &syntax) || !strings.Contains(want, fmt.Sprintf("at line %d,", syntax.Line)) {
					t.Errorf("got %v, but %s", err, want)
				}
			default:
				if got, want := show(sections), read(t, base+".show"); err != nil || got != want {
					t.Errorf("got %v and\n%s\nwant\n%s", err, got, want)
				}
			}
		})
	}
}

func TestOtherEncodingsAreNamed(t *testing.T) {
	for text, want := range map[string]string{
		"\xff\xfec\x00 \x00a\x00": "UTF-16",
		"# note\rconfig a b\r":    "carriage return",
	} {
		if _, err := Parse(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gave %v", text, err)
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, path := range cases(f) {
		f.Add(read(f, path))
	}
	f.Fuzz(func(t *testing.T, text string) {
		sections, err := Parse(text)
		if syntax, ok := errors.AsType[*Error](err); ok && syntax.Line > strings.Count(text, "\n")+1 {
			t.Errorf("%v, which is past the end", err)
		}
		if again, err := Parse(export(sections)); err != nil || show(again) != show(sections) {
			t.Errorf("what was read does not survive `uci export`: %v\n%s", err, export(sections))
		}
	})
}

func export(sections []*Section) string {
	var b strings.Builder
	quote := func(word string) string { return "'" + strings.ReplaceAll(word, "'", `'\''`) + "'" }
	for _, s := range sections {
		fmt.Fprintln(&b, "config", quote(s.Type), quote(s.Name))
		for _, o := range s.Options {
			for _, v := range o.Values {
				fmt.Fprintln(&b, "list", o.Name, quote(v.Text))
			}
		}
	}
	return b.String()
}

func show(sections []*Section) string {
	var b strings.Builder
	seen := map[string]int{}
	for _, s := range sections {
		name := s.Name
		if name == "" {
			name = fmt.Sprintf("@%s[%d]", s.Type, seen[s.Type])
		}
		seen[s.Type]++
		fmt.Fprintf(&b, "demo.%s=%s\n", name, s.Type)
		for _, o := range s.Options {
			var values []string
			for _, v := range o.Values {
				values = append(values, "'"+strings.ReplaceAll(v.Text, "'", `'\''`)+"'")
			}
			fmt.Fprintf(&b, "demo.%s.%s=%s\n", name, o.Name, strings.Join(values, " "))
		}
	}
	return b.String()
}

func cases(t testing.TB) []string {
	t.Helper()
	paths, err := filepath.Glob("testdata/*.uci")
	if err != nil || len(paths) == 0 {
		t.Fatal("no cases", err)
	}
	return paths
}

func read(t testing.TB, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}
