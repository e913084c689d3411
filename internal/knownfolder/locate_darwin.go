package knownfolder

import "path/filepath"

// locate knows the answer: on macOS these keep their paths, in every language and
// when iCloud takes them over.
func locate(home string) (folders []Folder) {
	for _, name := range []string{"Desktop", "Documents", "Downloads", "Movies", "Music", "Pictures"} {
		folders = append(folders, Folder{name, filepath.Join(home, name)})
	}
	return folders
}
