//go:build !windows && !darwin

package knownfolder

import (
	"cmp"
	"os"
	"path/filepath"
	"strings"
)

func locate(home string) (folders []Folder) {
	config, _ := os.UserConfigDir()
	text, _ := os.ReadFile(filepath.Join(config, "user-dirs.dirs")) // a server has none
	paths := parseUserDirs(string(text), home)
	for _, known := range []struct{ name, variable string }{
		{"Desktop", "XDG_DESKTOP_DIR"},
		{"Documents", "XDG_DOCUMENTS_DIR"},
		{"Downloads", "XDG_DOWNLOAD_DIR"},
		{"Music", "XDG_MUSIC_DIR"},
		{"Pictures", "XDG_PICTURES_DIR"},
		{"Videos", "XDG_VIDEOS_DIR"},
	} {
		folders = append(folders, Folder{known.name, cmp.Or(paths[known.variable], filepath.Join(home, known.name))})
	}
	return folders
}

var unescape = strings.NewReplacer(`\\`, `\`, `\"`, `"`, `\$`, `$`, "\\`", "`").Replace

// parseUserDirs reads lines such as XDG_MUSIC_DIR="$HOME/Musik", and passes over others.
func parseUserDirs(text, home string) map[string]string {
	paths := map[string]string{}
	for line := range strings.Lines(strings.TrimPrefix(text, "\ufeff")) {
		variable, value, _ := strings.Cut(line, "=")
		value = strings.TrimSpace(value)
		if end := strings.LastIndexByte(value, '"'); end > 0 && value[0] == '"' {
			value = value[1:end]
		}
		rest, inHome := strings.CutPrefix(value, "$HOME")
		path := unescape(rest)
		if inHome {
			path = home + path
		}
		if filepath.IsAbs(path) {
			paths[strings.TrimSpace(variable)] = filepath.Clean(path)
		}
	}
	return paths
}
