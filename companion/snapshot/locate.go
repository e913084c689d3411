package snapshot

import (
	"fmt"
	"path"
	"path/filepath"
	"regexp"
	"strings"

	"github.com/porch-backup/porch/companion/internal/pathcase"
)

// Locate turns paths as people give them into paths within the snapshot. Each
// either begins with a source's name or is where the file was on the device.
// The top of the snapshot is "".
func (s *Snapshot) Locate(paths []string) ([]string, error) {
	located := make([]string, len(paths))
	for i, given := range paths {
		var ok bool
		if located[i], ok = s.locate(given); !ok {
			names := make([]string, len(s.Sources))
			for i, source := range s.Sources {
				names[i] = fmt.Sprintf("%s (%s)", source.Name, source.Path)
			}
			return nil, fmt.Errorf("%s is not in snapshot %s, which holds %s", given, s.ID(), strings.Join(names, ", "))
		}
	}
	return located, nil
}

func (s *Snapshot) locate(given string) (string, bool) {
	inside := path.Clean("/" + filepath.ToSlash(given))[1:]
	if inside == "" {
		return "", true
	}
	// A Windows path is taken on any system, since `porch find` shows it there too.
	if filepath.IsAbs(given) || windowsAbsolute.MatchString(given) {
		if found, ok := s.fromDevice(given); ok {
			return found, true
		}
	}
	for _, source := range s.Sources {
		if Within(inside, source.Name) {
			return inside, true
		}
	}
	absolute, _ := filepath.Abs(given)
	return s.fromDevice(absolute)
}

func (s *Snapshot) fromDevice(absolute string) (found string, ok bool) {
	absolute = filepath.Clean(absolute)
	var innermost int
	for _, source := range s.Sources {
		if rest, inside := pathcase.Rel(source.Path, absolute); inside && len(source.Path) >= innermost {
			innermost = len(source.Path)
			found, ok = strings.TrimSuffix(source.Name+"/"+rest, "/"), true
		}
	}
	return found, ok
}

// Origin returns where a path within the snapshot was on the device.
func (s *Snapshot) Origin(inside string) string {
	for _, source := range s.Sources {
		if Within(inside, source.Name) {
			return filepath.Join(source.Path, inside[len(source.Name):])
		}
	}
	return inside
}

// Within reports whether a path within a snapshot is dir or lies below it.
func Within(path, dir string) bool {
	if dir == "" || path == dir {
		return true
	}
	return strings.HasPrefix(path, dir) && path[len(dir)] == '/'
}

var windowsAbsolute = regexp.MustCompile(`^([A-Za-z]:[\\/]|\\\\)`)
