package phone

import (
	"cmp"
	"maps"
	"slices"
	"strings"
)

// Item is a file or a folder, for a person who looks through a box.
type Item struct {
	Name string
	// Version is nil for a folder.
	Version *Version
	// Files and Bytes sum a folder up.
	Files int
	Bytes int64
}

// Browse returns what is in a folder: its folders by name, and then its files, the newest first.
// Deleted and replaced files are among them.
func (c *Catalog) Browse(folder string) []Item {
	prefix := folder + "/"
	if folder == "" {
		prefix = ""
	}
	var files []Item
	folders := map[string]Item{}
	for _, v := range c.Versions {
		rest, inside := strings.CutPrefix(v.Path, prefix)
		if !inside || v.Condition == Gone || v.isPlaceholder() {
			continue
		}
		name, _, deeper := strings.Cut(rest, "/")
		if !deeper {
			files = append(files, Item{Name: name, Version: v})
			continue
		}
		sum := folders[name]
		folders[name] = Item{Name: name, Files: sum.Files + 1, Bytes: sum.Bytes + v.Size}
	}
	slices.SortFunc(files, func(a, b Item) int {
		return cmp.Or(cmp.Compare(b.Version.Modified, a.Version.Modified), cmp.Compare(b.Version.Number, a.Version.Number))
	})
	byName := func(a, b Item) int { return cmp.Compare(a.Name, b.Name) }
	return append(slices.SortedFunc(maps.Values(folders), byName), files...)
}

// isPlaceholder reports whether the version is the empty file that some apps make before the real one.
func (v *Version) isPlaceholder() bool { return v.Size == 0 && !v.Current }

// State returns a word for a version that is not simply on the phone, or "".
func (v *Version) State() string {
	switch {
	case v.Condition != Stored:
		return "lost"
	case !v.Current:
		return "deleted or replaced"
	}
	return ""
}
