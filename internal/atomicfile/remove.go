package atomicfile

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
)

// RemoveMatching durably removes the files and trees in dir whose names match a pattern,
// in the order of the patterns, with the temporary files that Write may have left of them.
func RemoveMatching(dir string, patterns ...string) error {
	entries, err := os.ReadDir(dir)
	if err != nil {
		return err
	}
	for _, pattern := range patterns {
		for _, entry := range entries {
			matches := func(form string) bool {
				ok, _ := filepath.Match(form, entry.Name()) // a malformed pattern matches nothing
				return ok
			}
			if slices.ContainsFunc([]string{pattern, "." + pattern + ".[0-9]*"}, matches) {
				err = errors.Join(err, os.RemoveAll(filepath.Join(dir, entry.Name())))
			}
		}
	}
	return errors.Join(err, SyncDir(dir))
}
