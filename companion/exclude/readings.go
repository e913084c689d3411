package exclude

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"unicode"
)

// unquote removes the indentation and the quotes that a shell would have.
func unquote(line string) string {
	text := strings.TrimLeftFunc(line, isBlank)
	negation := ""
	if rest, ok := strings.CutPrefix(text, "!"); ok {
		negation = "!"
		text = strings.TrimLeftFunc(rest, isBlank)
	}
	trimmed := strings.TrimRightFunc(text, isBlank)
	if !strings.HasSuffix(trimmed, `\`) { // else the blank is escaped
		text = trimmed
	}
	for _, quotes := range [][2]string{{`"`, `"`}, {"'", "'"}, {"“", "”"}, {"‘", "’"}, {"„", "“"}} {
		rest, opened := strings.CutPrefix(text, quotes[0])
		inside, after, closed := strings.Cut(rest, quotes[1])
		// In "$HOME"/Videos the quotes end before the pattern does.
		if opened && closed && (after == "" || after[0] == '/') {
			return negation + inside + after
		}
	}
	return negation + text
}

func isBlank(r rune) bool { return unicode.IsSpace(r) || unicode.Is(unicode.Cf, r) }

// withSlashes rewrites a pattern whose backslashes part names, as on Windows. They
// do so if one stands before a character that needs no escaping.
func withSlashes(text string, onWindows bool) string {
	escapable := `!#[]-^ \*?$~"'()&`
	if onWindows {
		escapable = `!#[] ` // no name there has a *, ? or backslash
	}
	for i := 0; i < len(text); i++ {
		if text[i] != '\\' {
			continue
		}
		i++
		endsFolder := i == len(text) && onWindows
		partsNames := i < len(text) && !strings.Contains(escapable, text[i:i+1])
		if endsFolder || partsNames {
			return strings.ReplaceAll(text, `\`, "/")
		}
	}
	return text
}

var variable = regexp.MustCompile(`^(?:\$(?i:env:)?(\w+)|\$\{(\w+)\}|%(\w+)%)$`)

// expandVariables replaces each name in a pattern that is an environment variable:
// $NAME, ${NAME} or %NAME%. One that is not set stays, and is returned as unset,
// since the rest of the pattern would by itself exclude too much.
func expandVariables(text string) (expanded, unset string) {
	text, negated := strings.CutPrefix(text, "!")
	parts := strings.Split(text, "/")
	for i, part := range parts {
		m := variable.FindStringSubmatch(part)
		if m == nil {
			continue
		}
		if value := lookUp(m[1] + m[2] + m[3]); value != "" {
			parts[i] = filepath.ToSlash(Literal(value))
		} else {
			unset = part
		}
	}
	if negated {
		parts[0] = "!" + parts[0]
	}
	return strings.Join(parts, "/"), unset
}

// lookUp knows the home folder by the names that all systems have for it.
func lookUp(name string) string {
	if name == "HOME" || strings.EqualFold(name, "USERPROFILE") {
		home, _ := os.UserHomeDir()
		return home
	}
	return os.Getenv(name)
}

// otherSyntax matches what is more likely a list, a comment, a regular expression
// or another program's rule than a name.
var otherSyntax = regexp.MustCompile(`\s#|[,;|{\\"“”]|^[-+*] |^\^|\$$|^\.\*.|^--|^\w\w:`)

// doubt says what may be wrong with a pattern if it matches nothing. It is empty
// for a plain name such as *.tmp, which need not occur in every folder.
func doubt(text, unset string) string {
	switch {
	case unset != "":
		return unset + " is not set here"
	case otherSyntax.MatchString(text):
		return "give one pattern, as in .gitignore, with / between names and nothing else on its line"
	case strings.Contains(strings.TrimSuffix(strings.TrimPrefix(text, "**/"), "/"), "/"):
		return "a path must be a full one, or begin just inside a folder that is backed up"
	}
	return ""
}
