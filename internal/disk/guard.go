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

// Floor is what archives and blocks leave free. The index writes through mapped
// files, so on a full disk it would die of SIGBUS instead of getting an error.
const Floor = 64 << 20

// Guard decides whether a gateway may use its buffer folder. Its errors are of
// type *Problem.
type Guard struct {
	Dir, StateDir string
	Gateway       string // its key
	// Anywhere allows flash, RAM and the system's own disk.
	Anywhere bool
	// USBList, if set, is the file that lists the USB partitions.
	USBList string
}

// Claim checks that the folder is on the gateway's disk and that the disk can
// be used. A gateway that has never had one takes the first that is suitable.
// Until then it writes nothing, so it can be repeated while waiting.
func (g Guard) Claim() (*Disk, error) {
	d, onDisk, known, err := g.inspect(false)
	if err != nil {
		return nil, g.withUSBFinding(err)
	}
	switch {
	case onDisk == nil && known != nil:
		return nil, Replaced.errorf("%s does not hold this gateway's buffer; bring the old disk back, or run "+
			"`porchd adopt-disk` to start afresh here and rebuild the catalogue from the circle", g.Dir)
	case onDisk == nil:
		onDisk, err = g.mark(d)
	case g.foreign(onDisk):
		return nil, g.errForeign()
	case onDisk.Buffer == "", known != nil && known.Buffer != onDisk.Buffer:
		return nil, Different.errorf("%s holds a different buffer from the one this gateway was using; bring the right "+
			"disk back, or run `porchd adopt-disk` to use this one with the files on it", g.Dir)
	default:
		err = d.probe()
	}
	if err == nil {
		err = g.remember(d, *onDisk, known)
	}
	if err == nil {
		err = d.keepOpen()
	}
	if err != nil {
		return nil, err
	}
	return d, nil
}

// Adopt makes the disk that is there now the gateway's, unless it is already.
// It first calls prepare with the folder, which may not exist. Another gateway's
// buffer is taken only with inherit, as its archives become this home's.
func (g Guard) Adopt(inherit bool, prepare func(dir string) error) error {
	d, onDisk, known, err := g.inspect(true)
	switch {
	case err != nil:
		return err
	case g.foreign(onDisk) && !inherit:
		return g.errForeign()
	case onDisk == nil || known == nil || onDisk.Buffer != known.Buffer:
		if err := prepare(d.dir); err != nil {
			return explain(g.Dir, err)
		}
		if onDisk, err = g.mark(d); err != nil {
			return err
		}
	}
	return g.remember(d, *onDisk, known)
}

func (g Guard) foreign(m *marker) bool { return m != nil && m.Gateway != "" && m.Gateway != g.Gateway }

func (g Guard) errForeign() error {
	return Different.errorf("%s holds another gateway's buffer; choose another buffer_dir or, if that gateway was "+
		"this home's, run `porchd adopt-disk --from-old-gateway`", g.Dir)
}

// inspect makes every check that writes nothing, and returns the two markers, or
// nil for one that is absent.
func (g Guard) inspect(adopting bool) (d *Disk, onDisk, known *marker, err error) {
	if g.Dir == "" {
		return nil, nil, nil, Missing.errorf("there is no buffer disk yet; plug in a USB disk, or set buffer_dir")
	}
	p := location{dir: resolve(g.Dir), stateDir: resolve(g.StateDir), anywhere: g.Anywhere}
	if known, err = optional(readMarker(filepath.Join(g.StateDir, recordName))); err != nil {
		return nil, nil, nil, explain(g.StateDir, err)
	}
	if known != nil && known.Buffer == "" {
		known = nil // torn; the disk's own copy still names the gateway
	}
	mayMove := adopting && g.Anywhere
	if known != nil && !mayMove {
		p.lastMount = known.Mount
	}
	s := readSystem()
	if err := s.checkLocation(p); err != nil {
		return nil, nil, nil, err
	}
	d = &Disk{dir: p.dir, mount: s.mountOf(p.dir)}
	if onDisk, err = optional(readMarker(d.markerPath())); err != nil {
		return nil, nil, nil, explain(g.Dir, err)
	}
	if onDisk == nil && d.hasOthersFiles() {
		return nil, nil, nil, Unsuitable.errorf("%s has a folder called temp or index, which Porch would empty; set buffer_dir to a new folder", g.Dir)
	}
	return d, onDisk, known, d.checkRoom()
}

// hasOthersFiles tells a person's folder from a buffer that has lost its marker.
func (d *Disk) hasOthersFiles() bool {
	has := func(name string) bool {
		_, err := os.Lstat(filepath.Join(d.dir, name))
		return err == nil
	}
	wouldBeEmptied := has("temp") || has("index")
	return wouldBeEmptied && !has("parts")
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
	m.Mount = d.mount.point
	if known != nil && *known == m {
		return nil
	}
	if err := m.write(filepath.Join(g.StateDir, recordName)); err != nil {
		return Failing.errorf("cannot record which disk is the buffer's: %v", err)
	}
	return nil
}

// checkRoom fails if the index could not even be opened. That takes a disk that something
// else has filled, and a buffer without a ballast.
func (d *Disk) checkRoom() error {
	dir := d.dir
	if _, err := os.Stat(dir); err != nil && d.mount.point != "" {
		dir = d.mount.point
	}
	// An unreadable disk is for the other checks to explain.
	if free, _, err := Space(dir); err == nil && free+ballastIn(d.dir) < IndexRoom+slack {
		return TooFull(d.dir, free)
	}
	return nil
}

// TooFull is the Problem of a disk with no room beyond the Floor.
func TooFull(dir string, free int64) error {
	return Full.errorf("the buffer disk at %s is full (%v free, and Porch leaves %v); backups wait until there is room",
		dir, units.Size(free), units.Size(Floor))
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
		return Unsuitable.errorf("porchd may not write to %s; give that folder to its user (on OpenWrt: choose a new folder, and run service porch reload)", dir)
	case errors.Is(err, syscall.ENOTDIR), errors.Is(err, fs.ErrExist):
		return Unsuitable.errorf("%s is not a folder; correct buffer_dir", dir)
	case errors.Is(err, syscall.ENOSPC):
		return TooFull(dir, 0)
	}
	return failing(dir, err)
}
