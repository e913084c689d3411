package disk

import (
	"errors"
	"os"
	"path/filepath"
	"regexp"

	"github.com/porch-backup/porch/internal/atomicfile"
)

// generatedName matches the names that Porch gives to its data: a hash or an ID in
// hexadecimal, perhaps with an ending, or as the temporary file of a write.
var generatedName = regexp.MustCompile(`^\.?[0-9a-f-]{16,}(\.(unreadable|grant|list))?(\.[0-9]{5,})?$`)

// Erase empties the gateway's buffer. It removes the entries named in whole, the files
// with generated names under those in shared, and at last the ballast and the marker.
// A folder without this gateway's marker is left alone.
func (g Guard) Erase(whole, shared []string) error {
	d, onDisk, _, err := g.inspect(false)
	problem, isProblem := errors.AsType[*Problem](err)
	onlyFull := isProblem && problem.State == Full && d != nil
	switch {
	case err != nil && !onlyFull:
		return err
	case onDisk == nil:
		return nil
	case onDisk.Gateway != g.Gateway:
		return g.errForeign()
	}
	err = atomicfile.RemoveMatching(d.dir, whole...)
	for _, name := range shared {
		err = errors.Join(err, removeGenerated(filepath.Join(d.dir, name)))
	}
	if err != nil {
		return err
	}
	return atomicfile.RemoveMatching(d.dir, ballastName, markerName)
}

// removeGenerated durably removes the files with generated names under dir, and the
// folders that are then empty. It follows no link.
func removeGenerated(dir string) error {
	if info, err := os.Lstat(dir); err != nil || !info.IsDir() {
		return nil
	}
	entries, err := os.ReadDir(dir)
	for _, entry := range entries {
		path := filepath.Join(dir, entry.Name())
		if entry.IsDir() {
			err = errors.Join(err, removeGenerated(path))
		} else if generatedName.MatchString(entry.Name()) {
			err = errors.Join(err, os.Remove(path))
		}
	}
	if os.Remove(dir) != nil { // somebody's files are left
		err = errors.Join(err, atomicfile.SyncDir(dir))
	}
	return err
}
