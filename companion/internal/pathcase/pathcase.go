// Package pathcase compares absolute paths on a device as their disk does:
// without regard to case on Windows and on most macOS disks, and exactly elsewhere.
package pathcase

import (
	"os"
	"path"
	"runtime"
	"strings"
	"sync"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"
)

// Key returns a string that is equal for all spellings of one path.
func Key(p string) string {
	if !Ignored(p) {
		return p
	}
	if isWindows(p) {
		p = strings.ReplaceAll(p, "/", `\`)
	}
	return Fold(p)
}

// Same reports whether two paths are spellings of one.
func Same(a, b string) bool { return a == b || Key(a) == Key(b) }

// Rel returns the slash-separated path of p below dir, as p spells it. It is
// empty for dir itself, and ok is false for a path outside. Both must be clean.
func Rel(dir, p string) (rest string, ok bool) {
	outer := names(dir)
	inner := names(p)
	if len(inner) < len(outer) || isWindows(dir) != isWindows(p) {
		return "", false
	}
	for i, name := range outer {
		if name == inner[i] {
			continue
		}
		if Fold(name) != Fold(inner[i]) || !Ignored(dir) {
			return "", false
		}
	}
	return strings.Join(inner[len(outer):], "/"), true
}

func names(p string) []string {
	if isWindows(p) {
		p = strings.ReplaceAll(p, `\`, "/")
	}
	return strings.FieldsFunc(p, func(r rune) bool { return r == '/' })
}

// Fold gives text one case and one Unicode form. Text that is not UTF-8 is left
// as it is, since folding would make different names equal.
func Fold(text string) string {
	if !utf8.ValidString(text) {
		return text
	}
	return strings.ToLower(norm.NFC.String(text))
}

// Ignored reports whether case makes no difference in a path. A Windows path is
// known by its form, so that it means the same when read on another system.
func Ignored(p string) bool {
	if isWindows(p) {
		return !strings.HasPrefix(strings.ToLower(p), `\\wsl`) // Linux's own files
	}
	return runtime.GOOS == "darwin" && remembered(p)
}

func isWindows(p string) bool {
	hasDrive := len(p) >= 2 && p[1] == ':' && unicode.IsLetter(rune(p[0]))
	return hasDrive || strings.HasPrefix(p, `\\`)
}

// probed has the paths that were found on a disk which ignores case, or which does
// not. Missing paths are not in it, since their disk may yet be plugged in.
var probed sync.Map

func remembered(p string) bool {
	if known, ok := probed.Load(p); ok {
		return known == true
	}
	ignored, exists := probe(p, sameFile)
	if exists {
		probed.Store(p, ignored)
	}
	return ignored
}

// sameFile fails if a does not exist.
func sameFile(a, b string) (bool, error) {
	first, err := os.Lstat(a)
	if err != nil {
		return false, err
	}
	second, err := os.Lstat(b)
	return err == nil && os.SameFile(first, second), nil
}

// probe asks a macOS disk whether it ignores case, by looking the path up under
// another spelling. For a missing path it asks about the nearest folder above.
func probe(p string, same func(a, b string) (bool, error)) (ignored, exists bool) {
	exists = true
	for ; len(p) > 1; p = path.Dir(p) {
		dir, name := path.Split(p)
		if dir == "/Volumes/" {
			break // the name of a mount point says nothing of the disk on it
		}
		other := strings.ToUpper(name)
		if other == name {
			other = strings.ToLower(name)
		}
		found, err := same(p, dir+other)
		if err != nil {
			exists = false
		} else if other != name {
			return found, exists
		}
	}
	return false, false
}
