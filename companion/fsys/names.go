package fsys

import (
	"crypto/rand"
	"crypto/sha256"
	"fmt"
	"path"
	"regexp"
	"runtime"
	"strings"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"
)

// Rules say which names a file system can hold, and which it confuses.
type Rules struct {
	Windows     bool // no <>:"\|?*, control characters, device names, or final dot or space
	UnicodeOnly bool // names are UTF-8, and 255 UTF-16 units fit
	FoldsCase   bool
	FoldsForms  bool // é as one code point and as two are the same name
}

// RulesOf returns the rules of a system's usual file system.
func RulesOf(goos string) Rules {
	switch goos {
	case "windows":
		return Rules{Windows: true, UnicodeOnly: true, FoldsCase: true}
	case "darwin":
		return Rules{UnicodeOnly: true, FoldsCase: true, FoldsForms: true}
	}
	return Rules{}
}

// Probe finds the rules of the file system that d is on by trying names there.
// Any system may have an exFAT disk or a Windows share mounted.
func (d *Dir) Probe() Rules {
	stem := ".porch-" + strings.ToLower(rand.Text()[:8])
	canCreate := func(suffix string) bool { return d.withEmptyFile(stem+suffix, func() bool { return true }) }
	sameFile := func(suffix, other string) bool {
		return d.withEmptyFile(stem+suffix, func() bool {
			_, err := d.Stat(stem + other)
			return err == nil
		})
	}
	if !canCreate("") {
		return RulesOf(runtime.GOOS)
	}
	r := Rules{Windows: runtime.GOOS == "windows" || !canCreate("?")}
	r.UnicodeOnly = r.Windows || !canCreate("\xff")
	r.FoldsCase = sameFile("a", "A")
	r.FoldsForms = sameFile("\u00e9", "e\u0301")
	return r
}

// withEmptyFile returns what check says while a file of that name exists, or
// false if none can be made.
func (d *Dir) withEmptyFile(name string, check func() bool) bool {
	f, err := d.Create(name)
	if err != nil {
		return false
	}
	_ = f.Close()
	defer d.Remove(name) //nolint:errcheck // an empty file at worst
	return check()
}

const maxName = 255

var windowsDevice = regexp.MustCompile(`(?i)^(con|prn|aux|nul|conin\$|conout\$|(com|lpt)[0-9¹²³]) *(\.|$)`)

func (r Rules) forbids(c rune) bool {
	if c == '/' || c == 0 {
		return true
	}
	return r.Windows && (c < ' ' || strings.ContainsRune(`<>:"\|?*`, c))
}

// Allows reports whether name can be one component of a path, and no more.
func (r Rules) Allows(name string) bool {
	switch {
	case name == "" || name == "." || name == ".." || strings.ContainsFunc(name, r.forbids):
		return false
	case r.Windows && (strings.TrimRight(name, ". ") != name || windowsDevice.MatchString(name)):
		return false
	case r.UnicodeOnly:
		fits := len(name) <= maxName || len(utf16.Encode([]rune(name))) <= maxName
		return fits && utf8.ValidString(name)
	}
	return len(name) <= maxName
}

// Folds reports whether different names can be the same to the file system.
func (r Rules) Folds() bool { return r.FoldsCase || r.FoldsForms }

// Fold returns the same string for names that the file system confuses.
func (r Rules) Fold(name string) string {
	if r.FoldsForms {
		name = norm.NFD.String(name)
	}
	if r.FoldsCase {
		name = strings.Map(func(c rune) rune { return unicode.ToLower(unicode.ToUpper(c)) }, name)
	}
	return name
}

// SafeName returns a stand-in for a name that any file system allows. It keeps
// the extension, so that the file still opens, and depends on the name alone,
// so that a resumed restore finds it again.
func SafeName(name string) string {
	const maxStem, maxExtension = 200, 16
	strict := RulesOf("windows")
	clean := strings.Map(func(c rune) rune {
		if strict.forbids(c) || c == utf8.RuneError {
			return '_'
		}
		return c
	}, name)
	clean = strings.TrimRight(clean, ". ")
	extension := path.Ext(clean)
	if len(extension) > maxExtension || extension == clean {
		extension = ""
	}
	stem := strings.TrimSuffix(clean, extension)
	if windowsDevice.MatchString(stem) {
		stem = "_" + stem
	}
	sum := sha256.Sum256([]byte(name))
	return fmt.Sprintf("%s~%x%s", strings.ToValidUTF8(stem[:min(len(stem), maxStem)], ""), sum[:4], extension)
}
