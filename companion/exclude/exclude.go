// Package exclude decides what a backup leaves out, by patterns in the syntax
// of .gitignore. It also takes a pattern as someone would write it who is used
// to a shell or to Windows, and tells of those that seem to have missed their aim.
package exclude

import (
	"errors"
	"fmt"
	"os"
	"path"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync/atomic"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"

	"github.com/porch-backup/porch/companion/internal/pathcase"
	"github.com/porch-backup/porch/companion/textfile"
)

// Rules are patterns in order. The zero value excludes nothing.
type Rules struct {
	patterns []pattern
	given    []*given
}

// given is a line that a person wrote, and what has come of it. Its patterns are
// the line as it stands and, if that differs, the line as it was probably meant.
type given struct {
	text      string
	doubt     string
	matched   atomic.Bool
	otherCase atomic.Pointer[string] // a path that only case kept from matching
}

type pattern struct {
	parts    []string // for path.Match, or "**"
	folded   []string // the parts in lower case
	given    *given   // nil for a default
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
			if strings.HasPrefix(strings.TrimLeftFunc(line, isBlank), "#") {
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
	meant, unset := expandVariables(withSlashes(unquote(line), runtime.GOOS == "windows"))
	g := &given{text: strings.TrimSpace(line), doubt: doubt(meant, unset)}
	literal, literalErr := compile(line)
	probable, err := compile(meant)
	if err != nil && literalErr != nil {
		return literalErr
	}
	for _, p := range slices.CompactFunc([]pattern{literal, probable}, pattern.equal) {
		if len(p.parts) > 0 {
			p.given = g
			r.patterns = append(r.patterns, p)
		}
	}
	if len(probable.parts) > 0 && !probable.negated {
		r.given = append(r.given, g)
	}
	return nil
}

func (p pattern) equal(q pattern) bool {
	sameKind := p.anchored == q.anchored && p.absolute == q.absolute && p.dirsOnly == q.dirsOnly
	return sameKind && p.negated == q.negated && slices.Equal(p.parts, q.parts)
}

// compile returns a pattern without parts for a blank line, and with an error.
func compile(line string) (pattern, error) {
	text := strings.TrimRight(line, " \t")
	if escapes := len(text) - len(strings.TrimRight(text, `\`)); escapes%2 == 1 && text != line {
		text = line[:len(text)+1]
	}
	var p pattern
	text, p.negated = strings.CutPrefix(text, "!")
	if rest, ok := strings.CutPrefix(text, "~/"); ok {
		if home, err := os.UserHomeDir(); err == nil {
			text = filepath.ToSlash(Literal(home)) + "/" + rest
		}
	}
	if volume := filepath.VolumeName(text); volume != "" {
		text = "/" + filepath.ToSlash(text)
	}
	text, p.dirsOnly = strings.CutSuffix(norm.NFC.String(text), "/")
	p.anchored = strings.Contains(text, "/")
	p.absolute = strings.HasPrefix(text, "/")
	for _, part := range split(strings.TrimPrefix(text, "./")) {
		part = translate(part)
		if _, err := path.Match(part, ""); errors.Is(err, path.ErrBadPattern) {
			return pattern{}, fmt.Errorf("the pattern %q has an unfinished [ or \\; write \\[ or \\\\ for the character itself", line)
		}
		if part != "**" || len(p.parts) == 0 || p.parts[len(p.parts)-1] != part {
			p.parts = append(p.parts, part)
			p.folded = append(p.folded, pathcase.Fold(part))
		}
	}
	return p, nil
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
// within the source at root. The last pattern that matches decides. Case counts
// only where it does to the source's disk. It is safe for concurrent use.
func (r *Rules) Excludes(root, within string, isDir bool) bool {
	if r == nil || len(r.patterns) == 0 {
		return false
	}
	ignoreCase := pathcase.Ignored(root)
	exact := newEntry(norm.NFC.String(filepath.ToSlash(root)), norm.NFC.String(within))
	folded := newEntry(pathcase.Fold(filepath.ToSlash(root)), pathcase.Fold(within))
	var decided, excluded bool
	for _, p := range slices.Backward(r.patterns) {
		// After the decision, only patterns that have never matched are of interest.
		unproven := p.given != nil && !p.given.matched.Load()
		if (decided && !unproven) || (p.dirsOnly && !isDir) {
			continue
		}
		hit := p.matches(p.parts, exact)
		if !hit && (ignoreCase || unproven) && p.matches(p.folded, folded) {
			hit = ignoreCase
			if unproven {
				p.given.otherCase.CompareAndSwap(nil, new(within))
			}
		}
		if hit && unproven {
			p.given.matched.Store(true)
		}
		if hit && !decided {
			decided = true
			excluded = !p.negated
		}
	}
	return excluded
}

// entry is a path, split into names.
type entry struct{ onDevice, inSource []string }

func newEntry(root, within string) entry {
	inSource := split(within)
	return entry{onDevice: append(split(root), inSource...), inSource: inSource}
}

func (p pattern) matches(parts []string, e entry) bool {
	if !p.anchored {
		hit, _ := path.Match(parts[0], e.inSource[len(e.inSource)-1])
		return hit
	}
	return match(parts, e.inSource) || (p.absolute && match(parts, e.onDevice))
}

// Warnings describes the patterns that have matched nothing so far, although they
// look as if they were meant to.
func (r *Rules) Warnings() (warnings []string) {
	if r == nil {
		return nil
	}
	for _, g := range r.given {
		reason := g.doubt
		if near := g.otherCase.Load(); near != nil {
			reason = fmt.Sprintf("capitals count here, so it does not match %q", *near)
		}
		if reason != "" && !g.matched.Load() {
			warnings = append(warnings, fmt.Sprintf("the exclude `%s` matched nothing; %s", g.text, reason))
		}
	}
	return warnings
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
