package disk

import (
	"os"
	"path/filepath"
	"strconv"
	"strings"
)

// mount is a mounted file system.
type mount struct {
	point, kind, source string
	device              string // major:minor
	readOnly            bool
}

// system is what the machine says about its disks. Off Linux it is empty, and
// only the marker guards the buffer.
type system struct {
	mounts   []mount
	expected []string // the mount points in /etc/fstab
	router   bool
}

func readSystem() system {
	mountinfo, _ := os.ReadFile("/proc/self/mountinfo")
	fstab, _ := os.ReadFile("/etc/fstab")
	return parseSystem(string(mountinfo), string(fstab), OnRouter())
}

// OnRouter reports whether this is OpenWrt.
func OnRouter() bool {
	_, err := os.Stat("/etc/openwrt_release")
	return err == nil
}

func parseSystem(mountinfo, fstab string, router bool) system {
	s := system{router: router}
	for line := range strings.Lines(mountinfo) {
		before, after, _ := strings.Cut(line, " - ")
		head, tail := strings.Fields(before), strings.Fields(after)
		if len(head) < 6 || len(tail) < 3 {
			continue
		}
		options := "," + head[5] + "," + tail[2] + ","
		s.mounts = append(s.mounts, mount{
			point: unescape(head[4]), kind: tail[0], source: tail[1], device: head[2],
			readOnly: strings.Contains(options, ",ro,") || strings.Contains(options, ",emergency_ro,"),
		})
	}
	for line := range strings.Lines(fstab) {
		if fields := strings.Fields(line); len(fields) > 2 && fields[0][0] != '#' && fields[1][0] == '/' {
			s.expected = append(s.expected, filepath.Clean(unescape(fields[1])))
		}
	}
	return s
}

// unescape undoes the octal escapes of mountinfo and fstab, such as \040.
func unescape(path string) string {
	if plain, err := strconv.Unquote(`"` + strings.ReplaceAll(path, `"`, `\"`) + `"`); err == nil {
		return plain
	}
	return path
}

// mountOf returns the mount that holds a path with no links in it.
func (s system) mountOf(path string) (found mount) {
	for _, m := range s.mounts {
		if within(path, m.point) && len(m.point) >= len(found.point) {
			found = m
		}
	}
	return found
}

func within(path, dir string) bool {
	return strings.HasPrefix(path+"/", strings.TrimSuffix(dir, "/")+"/")
}

// resolve follows the links in a path whose end may not exist, including one
// that points at a disk that is not there.
func resolve(path string) string {
	path, _ = filepath.Abs(path)
	rest := ""
	for range 255 {
		if resolved, err := filepath.EvalSymlinks(path); err == nil {
			return filepath.Join(resolved, rest)
		}
		switch target, err := os.Readlink(path); {
		case err != nil:
			path, rest = filepath.Dir(path), filepath.Join(filepath.Base(path), rest)
		case filepath.IsAbs(target):
			path = target
		default:
			path = filepath.Join(filepath.Dir(path), target)
		}
	}
	return filepath.Join(path, rest)
}

func (m mount) inMemory() bool {
	return m.kind == "tmpfs" || m.kind == "ramfs" || m.kind == "devtmpfs" || strings.HasPrefix(m.source, "/dev/zram")
}

func (m mount) onFlash() bool {
	return m.kind == "jffs2" || m.kind == "ubifs" || m.kind == "squashfs" || strings.HasPrefix(m.source, "/dev/mtd")
}

// holdsSystem reports whether m is where OpenWrt itself lives.
func (s system) holdsSystem(m mount) bool {
	for _, path := range []string{"/", "/rom", "/overlay", "/boot"} {
		if s.mountOf(path).device == m.device {
			return true
		}
	}
	return false
}
