package disk

import "slices"

// removable is where disks get mounted. A folder below these that is not on a
// disk of its own is a bare mount point.
var removable = []string{"/mnt", "/media", "/run/media", "/tmp/mnt"}

// place is a buffer folder, with no links in its path, and what bears on it.
type place struct {
	dir, stateDir string
	lastMount     string // where its disk was mounted before, if ever
	anywhere      bool
}

// judge says why a buffer may not live at p, from the mount table alone.
func (s system) judge(p place) error {
	m := s.under(p.dir)
	if m.point == "" {
		return nil
	}
	wanted := []string{p.lastMount}
	if !p.anywhere {
		wanted = append(wanted, s.expected...)
	}
	for _, point := range wanted {
		if len(point) > len(m.point) && within(p.dir, point) {
			return Missing.because("the buffer disk %s is not mounted; backups wait until it is back", point)
		}
	}
	const override = "; set buffer_dir to a folder on a USB disk, or buffer_anywhere to 1 if you mean it"
	switch {
	case p.anywhere:
	case slices.ContainsFunc(removable, func(top string) bool {
		return within(p.dir, top) && (len(top) > len(m.point) || m.inMemory())
	}):
		return Missing.because("no disk is mounted at %s; backups wait until one is", p.dir)
	case m.onFlash(), s.router && s.holdsSystem(m):
		return Unsuitable.because("%s is in the router's own flash, which backups would fill and wear out"+override, p.dir)
	// A gateway whose keys are in RAM too is not meant to outlive a reboot.
	case m.inMemory() && (s.router || !s.under(p.stateDir).inMemory()):
		return Unsuitable.because("%s is in RAM, where a reboot would lose the backups"+override, p.dir)
	}
	switch {
	case m.kind == "vfat", m.kind == "msdos":
		return Unsuitable.because("the disk %s is FAT32, which limits the files in a folder and is easily damaged by a power cut; move its files away, and format it as ext4", m.point)
	case m.readOnly:
		return Unsuitable.because("the disk %s is mounted read-only, as happens after errors; check its file system and mount it again", m.point)
	}
	return nil
}
