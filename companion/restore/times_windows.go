package restore

import (
	"os"
	"time"

	"github.com/porch-backup/porch/companion/fsys"
	"github.com/porch-backup/porch/companion/tree"
)

// setModified sets a folder's modification time, and keeps its access time.
func setModified(dir *fsys.Dir, t tree.Time) error {
	return os.Chtimes(dir.File.Name(), time.Time{}, t.Time())
}
