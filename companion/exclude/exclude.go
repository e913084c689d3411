// Package exclude decides what a backup leaves out, by patterns in the syntax
// of .gitignore.
package exclude

import (
	"errors"
	"fmt"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"

	"github.com/porch-backup/porch/companion/textfile"
)

// Rules are patterns in order. The zero value excludes nothing.
type Rules struct{ patterns []pattern }

type pattern struct {
	parts    []string // for path.Match, or "**"
	anchored bool     // else the one part matches a name at any depth
	absolute bool     // may also be a path on the device
	dirsOnly bool
	negated  bool
}

// Load reads the patterns in some files, and then some given directly.
func Load(files, patterns []string) (*Rules, error) {
	r := new(Rules)
	for _, file := range files {
		text, err := textfile.Read(file)
		if err != nil {
			return nil, fmt.Errorf("reading the list of excludes: %w", err)
		}
		for i, line := range strings.Split(text, "\n") {
			if strings.HasPrefix(line, "#") {
				continue
			}
			// A code page cannot be told from its bytes, and a wrong guess
			// would back up what was meant to stay out.
			if !utf8.ValidString(line) {
				return nil, fmt.Errorf("%s, line %d: %q is not UTF-8; save the file as UTF-8", file, i+1, line)
			}
			if err := r.Add(line); err != nil {
				return nil, fmt.Errorf("%s, line %d: %w", file, i+1, err)
			}
		}
	}
	for _, p := range patterns {
		if err := r.Add(p); err != nil {
			return nil, err
		}
	}
	return r, nil
}

// Add appends one pattern. A blank one is ignored.
func (r *Rules) Add(line string) error {
	text := strings.TrimRight(line, " \t")
	if escapes := len(text) - len(strings.TrimRight(text, `\`)); escapes%2 == 1 && text != line {
		text = line[:len(text)+1]
	}
	var p pattern
	text, p.negated = strings.CutPrefix(text, "!")
	if rest, ok := strings.CutPrefix(text, "~/"); ok {
		if home, err := os.UserHomeDir(); err == nil {
			text = filepath.ToSlash(home) + "/" + rest
		}
	}
	if volume := filepath.VolumeName(text); volume != "" {
		text = "/" + filepath.ToSlash(text)
	}
	text, p.dirsOnly = strings.CutSuffix(norm.NFC.String(text), "/")
	p.anchored, p.absolute = strings.Contains(text, "/"), strings.HasPrefix(text, "/")
	for _, part := range split(strings.TrimPrefix(text, "./")) {
		part = translate(part)
		if _, err := path.Match(part, ""); errors.Is(err, path.ErrBadPattern) {
			return fmt.Errorf("the pattern %q has an unfinished [ or \\; write \\[ or \\\\ for the character itself", line)
		}
		if part != "**" || len(p.parts) == 0 || p.parts[len(p.parts)-1] != part {
			p.parts = append(p.parts, part)
		}
	}
	if len(p.parts) > 0 {
		r.patterns = append(r.patterns, p)
	}
	return nil
}

// Literal returns the pattern for one absolute path. It uses brackets, since on
// Windows a backslash parts the names.
func Literal(path string) string {
	if filepath.Separator == '/' {
		path = strings.ReplaceAll(path, `\`, `\\`)
	}
	return strings.NewReplacer("[", "[[]", "*", "[*]", "?", "[?]").Replace(path)
}

func split(text string) []string {
	return strings.FieldsFunc(text, func(r rune) bool { return r == '/' })
}

var classes = strings.NewReplacer(
	"[:alnum:]", "a-zA-Z0-9", "[:alpha:]", "a-zA-Z", "[:blank:]", " \t", "[:cntrl:]", "\x01-\x1f\x7f", "[:digit:]", "0-9",
	"[:graph:]", `\!-~`, "[:lower:]", "a-z", "[:print:]", " -~", "[:punct:]", "\\!-/:-@\\[-`{-~", "[:space:]", " \t-\r",
	"[:upper:]", "A-Z", "[:xdigit:]", "0-9a-fA-F")

// translate rewrites the brackets of a glob in the stricter form of path.Match.
func translate(glob string) string {
	glob = classes.Replace(glob)
	var out []byte
	first := -1 // where the members of the open bracket begin
	for i := 0; i < len(glob); i++ {
		switch c := glob[i]; {
		case c == '\\' && i+1 < len(glob):
			out = append(out, c, glob[i+1])
			i++
		case first < 0 && c == '[':
			out = append(out, c)
			if i+1 < len(glob) && (glob[i+1] == '!' || glob[i+1] == '^') {
				out = append(out, '^')
				i++
			}
			first = i + 1
		case i == first && (c == ']' || c == '-'), first >= 0 && strings.HasPrefix(glob[i:], "-]"):
			out = append(out, '\\', c)
		case c == ']':
			out = append(out, c)
			first = -1
		default:
			out = append(out, c)
		}
	}
	return string(out)
}

// Excludes reports whether to leave out the entry at a slash-separated path
// within the source at root. The last pattern that matches decides.
func (r *Rules) Excludes(root, within string, isDir bool) bool {
	if r == nil || len(r.patterns) == 0 {
		return false
	}
	names := split(norm.NFC.String(within))
	for _, p := range slices.Backward(r.patterns) {
		var hit bool
		switch {
		case p.dirsOnly && !isDir:
		case !p.anchored:
			hit, _ = path.Match(p.parts[0], names[len(names)-1])
		default:
			hit = match(p.parts, names) || p.absolute && match(p.parts, append(split(norm.NFC.String(filepath.ToSlash(root))), names...))
		}
		if hit {
			return !p.negated
		}
	}
	return false
}

func match(parts, names []string) bool {
	for ; len(parts) > 0 && len(names) > 0; parts, names = parts[1:], names[1:] {
		if parts[0] == "**" {
			for skip := range names {
				if len(parts) == 1 || match(parts[1:], names[skip:]) {
					return true
				}
			}
			return false
		}
		if ok, _ := path.Match(parts[0], names[0]); !ok {
			return false
		}
	}
	return len(parts) == 0 && len(names) == 0
}

// CacheTag is the file that marks a folder as a cache, if it begins with
// CacheSignature.
const (
	CacheTag       = "CACHEDIR.TAG"
	CacheSignature = "Signature: 8a477f597d28d172789f06886806bc55"
)
