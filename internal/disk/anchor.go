package disk

import (
	"os"
	"runtime"
	"strconv"
)

// Anchor is an open folder with a path that stays with it. Should its disk be
// unmounted or exchanged, work under way cannot land on the bare mount point or
// on the other disk, as it could through the folder's name.
type Anchor struct {
	// Path is the folder's own name where the system has nothing better.
	Path   string
	folder *os.File
}

// NewAnchor opens a folder.
func NewAnchor(dir string) (*Anchor, error) {
	folder, err := os.Open(dir)
	if err != nil {
		return nil, err
	}
	if runtime.GOOS == "linux" {
		link := "/proc/self/fd/" + strconv.Itoa(int(folder.Fd()))
		if _, err := os.Stat(link); err == nil {
			dir = link
		}
	}
	return &Anchor{dir, folder}, nil
}

// Close must wait until nothing uses Path, which may then come to name another file.
func (a *Anchor) Close() error { return a.folder.Close() }
