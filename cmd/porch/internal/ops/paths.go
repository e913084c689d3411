package ops

import (
	"os"
	"path/filepath"
	"strings"
)

// ExpandHome puts the home folder for a leading ~, which reaches the program
// from Windows' shells, from quotes, and from --flag=~/path. A folder that is
// really called ~ is ./~, and names such as ~$letter.docx stay as they are.
func ExpandHome(path string) string {
	rest, hasTilde := strings.CutPrefix(path, "~")
	home, err := os.UserHomeDir()
	switch {
	case !hasTilde || err != nil:
		return path
	case rest == "" || rest[0] == '/':
		return filepath.Join(home, rest)
	case rest[0] == '\\':
		return filepath.Join(home, strings.ReplaceAll(rest, `\`, "/"))
	}
	return path
}

// ExpandHomeAll is ExpandHome for each of a list.
func ExpandHomeAll(paths []string) []string {
	expanded := make([]string, len(paths))
	for i, path := range paths {
		expanded[i] = ExpandHome(path)
	}
	return expanded
}

// TypedPath does what a shell would have done to a path that was typed, or
// dragged into the terminal.
func TypedPath(text string) string {
	if _, err := os.Lstat(text); err == nil {
		return text
	}
	if n := len(text); n > 1 && text[0] == text[n-1] && (text[0] == '"' || text[0] == '\'') {
		text = text[1 : n-1]
	} else if filepath.Separator == '/' {
		text = strings.ReplaceAll(text, `\ `, " ")
	}
	return ExpandHome(text)
}
