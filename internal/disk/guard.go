package disk

import (
	"crypto/rand"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"

	"github.com/porch-backup/porch/internal/atomicfile"
	"github.com/porch-backup/porch/internal/units"
)

// Free space that the index needs. Badger writes through mapped files, so on a
// full disk it dies of SIGBUS instead of getting an error.
const (
	// Floor is what archives and blocks leave free.
	Floor = 64 << 20
	// indexFloor is reached only if something else fills the disk. The index is
	// then closed while it still can be, and opened again at twice as much.
	indexFloor = 16 << 20
)

// Guard decides whether a gateway may use its buffer folder. Its errors are of
// type *Problem.
type Guard struct {
	Dir, StateDir string
	Gateway       string // its key
	// Anywhere allows flash, RAM and the system's own disk.
	Anywhere bool
}

// Claim checks that the folder is on the gateway's disk and that the disk can
// be used. A gateway that has never had one takes the first that is suitable.
// Until then it writes nothing, so it can be repeated while waiting.
func (g Guard) Claim() (*Disk, error) {
	d, onDisk, known, err := g.look(false)
	if err != nil {
		return nil, err
	}
	switch {
	case onDisk == nil && known != nil:
		return nil, Replaced.because("%s does not hold this gateway's buffer; bring the old disk back, or run "+
			"`porchd adopt-disk` to start afresh here and rebuild the catalogue from the circle", g.Dir)
	case onDisk == nil:
		onDisk, err = g.mark(d)
	case onDisk.Gateway != g.Gateway, known != nil && known.Buffer != onDisk.Buffer:
		return nil, Different.because("%s holds a different buffer from the one this gateway was using; bring the right "+
			"disk back, or run `porchd adopt-disk` to use this one with the files on it", g.Dir)
	default:
		err = d.probe()
	}
	if err == nil {
		err = g.remember(d, *onDisk, known)
	}
	if err == nil {
		err = d.pin()
	}
	if err != nil {
		return nil, err
	}
	return d, nil
}

// Adopt makes the disk that is there now the gateway's. It deletes nothing.
func (g Guard) Adopt() error {
	d, _, known, err := g.look(true)
	if err != nil {
		return err
	}
	onDisk, err := g.mark(d)
	if err != nil {
		return err
	}
	return g.remember(d, *onDisk, known)
}

// look makes every check that writes nothing, and returns the two markers, or
// nil for one that is absent.
func (g Guard) look(adopting bool) (d *Disk, onDisk, known *marker, err error) {
	p := place{dir: resolve(g.Dir), stateDir: resolve(g.StateDir), anywhere: g.Anywhere}
	if known, err = optional(readMarker(filepath.Join(g.StateDir, recordName))); err != nil {
		return nil, nil, nil, explain(g.StateDir, err)
	}
	if known != nil && known.Buffer == "" {
		known = nil // torn; the disk's own copy still names the gateway
	}
	if known != nil && (!adopting || !g.Anywhere) {
		p.lastMount = known.Mount
	}
	s := readSystem()
	if err := s.judge(p); err != nil {
		return nil, nil, nil, err
	}
	d = &Disk{dir: p.dir, mount: s.under(p.dir)}
	if onDisk, err = optional(readMarker(d.markerPath())); err != nil {
		return nil, nil, nil, explain(g.Dir, err)
	}
	return d, onDisk, known, d.checkRoom(2 * indexFloor)
}

func (g Guard) mark(d *Disk) (*marker, error) {
	if err := atomicfile.MkdirAll(d.dir); err != nil {
		return nil, explain(g.Dir, err)
	}
	if err := d.probe(); err != nil {
		return nil, err
	}
	m := marker{Gateway: g.Gateway, Buffer: rand.Text()}
	return &m, explain(g.Dir, m.write(d.markerPath()))
}

// remember spares the flash a write if nothing has changed.
func (g Guard) remember(d *Disk, m marker, known *marker) error {
	if m.Mount = d.mount.point; known != nil && *known == m {
		return nil
	}
	if err := m.write(filepath.Join(g.StateDir, recordName)); err != nil {
		return Failing.because("cannot record which disk is the buffer's: %v", err)
	}
	return nil
}

func (d *Disk) checkRoom(need int64) error {
	dir := d.dir
	if _, err := os.Stat(dir); err != nil && d.mount.point != "" {
		dir = d.mount.point
	}
	// An unreadable disk is for the other checks to explain.
	if free, _, err := Space(dir); err == nil && free < need {
		return Full.because("the buffer disk at %s has only %v free; backups wait until you make %v of room",
			d.dir, units.Size(free), units.Size(2*Floor))
	}
	return nil
}

func optional(m marker, err error) (*marker, error) {
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	return &m, err
}

// explain turns an error from the file system into a Problem.
func explain(dir string, err error) error {
	switch {
	case err == nil, errors.As(err, new(*Problem)):
		return err
	case errors.Is(err, fs.ErrPermission):
		return Unsuitable.because("porchd may not write to %s; give that folder to its user (on OpenWrt: service porch reload)", dir)
	case errors.Is(err, syscall.ENOTDIR), errors.Is(err, fs.ErrExist):
		return Unsuitable.because("%s is not a folder; correct buffer_dir", dir)
	case errors.Is(err, syscall.ENOSPC):
		return Full.because("the buffer disk at %s is full; backups wait until you make room", dir)
	}
	return failing(dir, err)
}
