package disk

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/porch-backup/porch/internal/smallfile"
	"github.com/porch-backup/porch/internal/units"
)

// partition is a line of the list of USB partitions that OpenWrt's service script keeps,
// since only root can tell a file system's type. The fields are the name, the size in
// sectors, the type or "none", and the verdict.
type partition struct {
	name    string
	size    units.Size
	kind    string
	verdict string // usable, no_driver or unsuitable
}

const (
	sectorSize = 512
	maxUSBList = 16 << 10
)

// parsePartitions passes over malformed lines.
func parsePartitions(list string) (all []partition) {
	for line := range strings.Lines(list) {
		fields := strings.Fields(line)
		if len(fields) < 4 {
			continue
		}
		const maxBits = 53 // so that the size in bytes fits
		sectors, err := strconv.ParseUint(fields[1], 10, maxBits)
		if err == nil {
			all = append(all, partition{name: fields[0], size: units.Size(sectors * sectorSize), kind: fields[2], verdict: fields[3]})
		}
	}
	return all
}

const (
	inLuCI       = "in LuCI under Services › Porch"
	formatAdvice = "copy its files elsewhere and then format it " + inLuCI + ", which erases it"
)

// describe says what the partition is, and what to do about it.
func (p partition) describe() (finding, advice string) {
	subject := fmt.Sprintf("the USB disk %s (%v)", p.name, p.size)
	kind := cmp.Or(map[string]string{"vfat": "FAT32", "exfat": "exFAT", "ntfs": "NTFS"}[p.kind], p.kind)
	switch {
	case p.verdict == "usable":
		return subject + " is " + kind + ", but is not in use",
			"choose it " + inLuCI + " or, if it cannot be mounted, check its file system on a computer"
	case p.verdict == "no_driver":
		driver := "kmod-fs-" + p.kind
		if p.kind == "ntfs" {
			driver = "ntfs-3g"
		}
		return subject + " is " + kind + ", for which the router has no driver",
			"to keep its files, install the package " + driver + " and plug it in again. Or else " + formatAdvice
	case p.kind == "none":
		return subject + " has no file system that the router knows",
			"if it is new, format it " + inLuCI + ". If it held data, check it on a computer first, since formatting erases it"
	}
	return subject + " is " + kind + ", which cannot keep backups safely", formatAdvice
}

// withUSBFinding makes the Problem of a missing disk say what is plugged in instead.
func (g Guard) withUSBFinding(err error) error {
	problem, ok := errors.AsType[*Problem](err)
	if !ok || problem.State != Missing || g.USBList == "" {
		return err
	}
	list, _ := smallfile.Read(g.USBList, maxUSBList) // without it, no disk is known
	partitions := parsePartitions(string(list))
	if len(partitions) == 0 {
		return err
	}
	finding, advice := slices.MaxFunc(partitions, func(a, b partition) int { return cmp.Compare(a.size, b.size) }).describe()
	if g.Dir == "" {
		return Unsuitable.errorf("%s; %s", finding, advice)
	}
	// That may be the gateway's own disk, damaged, so formatting is not the first thing to suggest.
	missing, _, _ := strings.Cut(problem.Message, "; ")
	return Missing.errorf("%s, and %s. If that is to replace it, prepare it %s; otherwise backups wait until the old one is back", missing, finding, inLuCI)
}
