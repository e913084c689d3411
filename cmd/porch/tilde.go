package main

import (
	"os"
	"path/filepath"
	"strings"
)

// expandHome puts the home folder for a leading ~, which reaches the program
// from Windows' shells, from quotes, and from --flag=~/path. A folder that is
// really called ~ is ./~, and names such as ~$letter.docx stay as they are.
func expandHome(path string) string {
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

func expandHomeAll(paths []string) []string {
	expanded := make([]string, len(paths))
	for i, path := range paths {
		expanded[i] = expandHome(path)
	}
	return expanded
}
