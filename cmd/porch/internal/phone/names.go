package phone

import (
	"fmt"
	"path"
	"strings"

	"github.com/porch-backup/porch/companion/fsys"
)

// namer gives each file a path of its own that the destination's file system allows.
type namer struct {
	rules fsys.Rules
	// taken says of each folded path whether it is a folder.
	taken map[string]bool
}

// withSuffix puts a note before a name's extension.
func withSuffix(name, note string) string {
	extension := path.Ext(name)
	if extension == name {
		extension = ""
	}
	return strings.TrimSuffix(name, extension) + " (" + note + ")" + extension
}

// claim returns a path for a name in a folder that it has returned before. Folders are shared.
func (n *namer) claim(folder, name string, isFolder bool) string {
	for try := 1; ; try++ {
		candidate := name
		if try > 1 {
			candidate = withSuffix(name, fmt.Sprint(try))
		}
		if !n.rules.Allows(candidate) {
			candidate = fsys.SafeName(candidate)
		}
		candidate = path.Join(folder, candidate)
		wasFolder, taken := n.taken[n.rules.Fold(candidate)]
		shared := wasFolder && isFolder
		if !taken || shared {
			n.taken[n.rules.Fold(candidate)] = isFolder
			return candidate
		}
	}
}

// claimFolder returns the path for one of the phone's folders.
func (n *namer) claimFolder(names []string) (folder string) {
	for _, name := range names {
		folder = n.claim(folder, name, true)
	}
	return folder
}

// target is where one version goes.
type target struct {
	*Version
	folder, name string // the name is as wanted, and the folder as claimed
	path         string
}

// planTargets groups versions, which are as Select returns them, by path. The first of each
// group gets the file's own name, and the others are numbered from the oldest.
func (n *namer) planTargets(versions []*Version) (groups [][]*target) {
	for i, v := range versions {
		if i == 0 || v.Path != versions[i-1].Path {
			groups = append(groups, []*target{{Version: v}})
		} else if !v.isPlaceholder() {
			groups[len(groups)-1] = append(groups[len(groups)-1], &target{Version: v})
		}
	}
	// What the phone sees has first choice of names, then what it deleted, then what it replaced.
	passes := []func(position int, t *target) bool{
		func(_ int, t *target) bool { return t.Current },
		func(position int, t *target) bool { return position == 0 && !t.Current },
		func(position int, _ *target) bool { return position > 0 },
	}
	for _, inPass := range passes {
		for _, group := range groups {
			for position, t := range group {
				if !inPass(position, t) {
					continue
				}
				names := strings.Split(t.Path, "/")
				t.folder = n.claimFolder(names[:len(names)-1])
				t.name = names[len(names)-1]
				if position > 0 {
					t.name = withSuffix(t.name, fmt.Sprint("version ", len(group)-position))
				}
				t.path = n.claim(t.folder, t.name, false)
			}
		}
	}
	return groups
}
