package block

import (
	"errors"
	"io/fs"
	"iter"
	"os"
	"path/filepath"

	"github.com/porch-backup/porch/internal/atomicfile"
	"github.com/porch-backup/porch/internal/oserr"
)

// Dir is a folder of block files, laid out alike on gateways and devices:
// SHELF/X/ARCHIVE, where X is the first digit of the archive's id.
type Dir string

// Path returns where a block belongs.
func (d Dir) Path(id ID) string {
	name := id.Archive.String()
	return filepath.Join(string(d), id.Shelf.String(), name[:1], name)
}

// Commit moves a finished file into place for good, and closes it.
func (d Dir) Commit(f *os.File, id ID) error {
	if err := atomicfile.MkdirAll(filepath.Dir(d.Path(id))); err != nil {
		return errors.Join(err, f.Close())
	}
	return atomicfile.Commit(f, d.Path(id))
}

// Remove deletes a block, if it is there.
func (d Dir) Remove(id ID) error {
	if err := os.Remove(d.Path(id)); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

// All yields the blocks in the order of their ids, passing over other files.
// It ends after an error.
func (d Dir) All() iter.Seq2[ID, error] {
	return func(yield func(ID, error) bool) {
		err := filepath.WalkDir(string(d), func(path string, entry fs.DirEntry, err error) error {
			if err != nil || entry.IsDir() {
				return err
			}
			shelf := filepath.Base(filepath.Dir(filepath.Dir(path)))
			id, parseErr := ParseID(shelf + "-" + entry.Name())
			isBlock := parseErr == nil && d.Path(id) == path
			if isBlock && !yield(id, nil) {
				return filepath.SkipAll
			}
			return nil
		})
		if err != nil {
			yield(ID{}, err)
		}
	}
}

// IsLoss reports whether a failure to read a block's file means that the block
// is gone, as opposed to a passing lack of memory, descriptors or permission.
func IsLoss(err error) bool {
	return errors.Is(err, ErrBad) || errors.Is(err, fs.ErrNotExist) || oserr.Damaged(err)
}
