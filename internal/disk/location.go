package disk

import "slices"

// removable is where disks get mounted. A folder below these that is not on a
// disk of its own is a bare mount point.
var removable = []string{"/mnt", "/media", "/run/media", "/tmp/mnt"}

// location is a buffer folder, with no links in its path, and the settings that decide
// whether it may be used.
type location struct {
	dir, stateDir string
	lastMount     string // where its disk was mounted before, if ever
	anywhere      bool
}

// checkLocation says why a buffer may not live at p, from the mount table alone.
func (s system) checkLocation(p location) error {
	m := s.mountOf(p.dir)
	if m.point == "" {
		return nil
	}
	wanted := []string{p.lastMount}
	if !p.anywhere {
		wanted = append(wanted, s.expected...)
	}
	for _, point := range wanted {
		if len(point) > len(m.point) && within(p.dir, point) {
			return Missing.errorf("the buffer disk %s is not mounted; backups wait until it is back", point)
		}
	}
	const override = "; set buffer_dir to a folder on a USB disk, or buffer_anywhere to 1 if you mean it"
	bareMountPoint := slices.ContainsFunc(removable, func(top string) bool {
		nothingMounted := len(top) > len(m.point) || m.inMemory()
		return within(p.dir, top) && nothingMounted
	})
	// A gateway whose keys are in RAM too is not meant to outlive a reboot.
	mustOutliveReboot := s.router || !s.mountOf(p.stateDir).inMemory()
	switch {
	case p.anywhere:
	case bareMountPoint:
		return Missing.errorf("no disk is mounted at %s; backups wait until one is", p.dir)
	case m.onFlash(), s.router && s.holdsSystem(m):
		return Unsuitable.errorf("%s is in the router's own flash, which backups would fill and wear out"+override, p.dir)
	case m.inMemory() && mustOutliveReboot:
		return Unsuitable.errorf("%s is in RAM, where a reboot would lose the backups"+override, p.dir)
	}
	switch {
	case m.kind == "vfat", m.kind == "msdos":
		return Unsuitable.errorf("the disk %s is FAT32, which limits the files in a folder and is easily damaged by a power cut; move its files away, and format it as ext4", m.point)
	case m.readOnly:
		return Unsuitable.errorf("the disk %s is mounted read-only, as happens after errors; check its file system and mount it again", m.point)
	}
	return nil
}
