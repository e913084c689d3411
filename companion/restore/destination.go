package restore

import (
	"path/filepath"

	"github.com/porch-backup/porch/companion/fsys"
	"github.com/porch-backup/porch/companion/internal/partfile"
	"github.com/porch-backup/porch/companion/tree"
)

// destination is where an entry is written. Its name has been checked against the
// target's naming rules, so it is a single component and cannot escape the target.
type destination struct {
	parent *folder
	name   string
}

// path returns the destination's path within the target. In a restore in place it is absolute.
func (p destination) path() string {
	if filepath.IsAbs(p.parent.path) {
		return filepath.Join(p.parent.path, p.name)
	}
	return tree.Join(p.parent.path, p.name)
}

func (p destination) partName(e *tree.Entry) string { return partfile.Name(p.name, e.Content) }

// namer gives the entries of one folder names that the target can hold apart.
type namer struct {
	rules fsys.Rules
	taken map[string]bool // folded; only stand-ins, unless the target folds names
}

func (n *namer) name(wanted string) string {
	name := wanted
	if !n.rules.Allows(name) || partfile.Is(name) {
		name = fsys.SafeName(name)
	}
	for n.taken[n.rules.Fold(name)] {
		name = fsys.SafeName(name)
	}
	if n.rules.Folds() || name != wanted {
		if n.taken == nil {
			n.taken = map[string]bool{}
		}
		n.taken[n.rules.Fold(name)] = true
	}
	return name
}

// dirStack holds open the folders down to the one last used. It opens each from
// its parent without following links, so nothing can redirect it.
type dirStack struct {
	folders []*folder
	open    []*fsys.Dir
}

func (c *dirStack) at(f *folder) (*fsys.Dir, error) {
	if n := len(c.folders); n > 0 && c.folders[n-1] == f {
		return c.open[n-1], nil
	}
	root, line := f.ancestry()
	dir := root.root
	for depth, step := range line {
		if depth >= len(c.folders) || c.folders[depth] != step {
			c.closeFrom(depth)
			opened, err := dir.OpenDir(step.name)
			if err != nil {
				return nil, err
			}
			c.folders = append(c.folders, step)
			c.open = append(c.open, opened)
		}
		dir = c.open[depth]
	}
	return dir, nil
}

func (c *dirStack) closeFrom(depth int) {
	for _, dir := range c.open[depth:] {
		dir.Close()
	}
	c.folders = c.folders[:depth]
	c.open = c.open[:depth]
}
