package find

import (
	"errors"
	"path"
	"path/filepath"
	"regexp"
	"strings"

	"golang.org/x/text/unicode/norm"
)

// Pattern says which entries to find. Case and Unicode form make no difference.
//
// Plain text is looked for anywhere in a name. With *, ? or [...] the whole name
// must match. With a slash or backslash the end of the path must, and ** stands
// for any number of folders.
type Pattern struct {
	text string         // found in a name even if it has wildcards, as "photo [1].jpg" does
	name *regexp.Regexp // nil for plain text
	path *regexp.Regexp // nil unless it has several names
}

func fold(text string) string { return strings.ToLower(norm.NFC.String(text)) }

// Parse reads a pattern as a person types it.
func Parse(typed string) (Pattern, error) {
	typed = strings.TrimSpace(typed)
	if typed == "" {
		return Pattern{}, errors.New("give a name to look for, a part of one, or a pattern such as '*.jpg'")
	}
	p := Pattern{text: fold(typed)}
	slashed := strings.ReplaceAll(typed, `\`, "/")
	if strings.HasPrefix(slashed, "./") || strings.HasPrefix(slashed, "../") {
		absolute, err := filepath.Abs(slashed)
		if err != nil {
			return Pattern{}, err
		}
		slashed = filepath.ToSlash(absolute)
	}
	glob := fold(path.Clean(slashed))
	if !strings.ContainsAny(glob, "*?[/") {
		p.text = glob
		return p, nil
	}
	var err error
	if p.name, err = compile("^", path.Base(glob)); err != nil {
		return Pattern{}, err
	}
	if strings.HasPrefix(glob, "/") {
		p.path, err = compile("^/?", glob) // a network path begins with two slashes
	} else if strings.Contains(glob, "/") {
		p.path, err = compile("(?:^|/)", glob)
	}
	return p, err
}

// compile makes an expression for a glob, and for the same text taken literally.
func compile(start, glob string) (*regexp.Regexp, error) {
	var expression strings.Builder
	for rest := strings.ToValidUTF8(glob, "\uFFFD"); rest != ""; {
		part, length := translate(rest)
		expression.WriteString(part)
		rest = rest[length:]
	}
	literal := regexp.QuoteMeta(strings.ToValidUTF8(glob, "\uFFFD"))
	return regexp.Compile("(?s)" + start + "(?:" + expression.String() + "|" + literal + ")$")
}

// translate returns the expression for the start of a glob, and how much it stands for.
func translate(glob string) (expression string, length int) {
	switch {
	case strings.HasPrefix(glob, "**/"):
		return "(?:.*/)?", 3
	case strings.HasPrefix(glob, "**"):
		return ".*", 2
	case glob[0] == '*':
		return "[^/]*", 1
	case glob[0] == '?':
		return "[^/]", 1
	case glob[0] == '[':
		end := strings.IndexByte(glob, ']')
		class := strings.Replace(glob[:end+1], "[!", "[^", 1)
		if _, err := regexp.Compile(class); end > 0 && err == nil {
			return class, end + 1
		}
		return `\[`, 1
	}
	length = strings.IndexAny(glob, "*?[")
	if length < 0 {
		length = len(glob)
	}
	return regexp.QuoteMeta(glob[:length]), length
}

// matches judges an entry by its name and, only if need be, by its path on the device.
func (p Pattern) matches(name string, onDevice func() string) bool {
	name = fold(name)
	if strings.Contains(name, p.text) {
		return true
	}
	if p.name == nil || !p.name.MatchString(name) {
		return false
	}
	return p.path == nil || p.path.MatchString(fold(strings.ReplaceAll(onDevice(), `\`, "/")))
}
