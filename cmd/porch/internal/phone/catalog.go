package phone

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"

	"golang.org/x/text/unicode/norm"

	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/phonebox"
	"github.com/porch-backup/porch/internal/webdav"
)

// Condition is what has become of a version's content.
type Condition uint8

// The conditions, from best to worst.
const (
	Stored Condition = iota
	// Lost content was damaged on the gateway, or too many of its holders are lost.
	Lost
	// Gone content was freed, or had not got offsite when its gateway was replaced.
	Gone
)

// Version is one upload.
type Version struct {
	// Number rises in the order of arrival.
	Number int
	// Path is where the phone last had it, with slashes.
	Path string
	// SentAs is where the phone first put it.
	SentAs string
	phonebox.File
	Arrived int64
	// Current is set if the phone still sees it. Otherwise it was deleted or replaced.
	Current   bool
	Condition Condition
}

// Catalog is all that a box's logs say, held against its archives.
type Catalog struct {
	// Versions are in the order of their numbers.
	Versions []*Version
	// Folders are the paths of those that the phone sees.
	Folders  []string
	packs    map[phonebox.PackID][]phonebox.Pack
	archives map[archive.Name]archive.Info
	// hasGap is set if a log follows one that is missing.
	hasGap bool
}

// NewCatalog replays logs, which are in the order of their archives' numbers.
func NewCatalog(logs []phonebox.Log, archives []archive.Info) *Catalog {
	c := &Catalog{packs: map[phonebox.PackID][]phonebox.Pack{}, archives: map[archive.Name]archive.Info{}}
	for _, a := range archives {
		c.archives[a.Name] = a
	}
	tree := &memoryTree{entries: map[slot]phonebox.Entry{}, lastSlot: map[phonebox.Entry]slot{}}
	replayed := map[phonebox.LogID]bool{}
	for _, l := range logs {
		if !replayed[l.ID] {
			replayed[l.ID] = true
			for _, r := range l.Records {
				c.apply(tree, r)
			}
		}
	}
	c.hasGap = slices.ContainsFunc(logs, func(l phonebox.Log) bool { return l.Previous != 0 && !replayed[l.Previous] })
	for _, v := range c.Versions {
		path, current := tree.pathOf(handleOf(v))
		// Moving folders into each other could bury a file deeper than any computer can restore it.
		if path != "" {
			v.Path = path
		}
		v.Current = current
		for id, part := range v.Parts {
			if v.Condition = max(v.Condition, c.conditionOf(id, part)); v.Condition == Gone {
				break
			}
		}
	}
	for _, e := range tree.entries {
		if path, current := tree.pathOf(e); e.IsFolder() && current && path != "" {
			c.Folders = append(c.Folders, path)
		}
	}
	slices.Sort(c.Folders)
	return c
}

// UndoMoves puts each version back where the phone sent it. Moves destroy no content, but
// a thief could use them to take every name away.
func (c *Catalog) UndoMoves() {
	c.Folders = nil
	for _, v := range c.Versions {
		v.Current = v.Current && v.Path == v.SentAs
		v.Path = v.SentAs
	}
}

// unrecorded returns the packs among archives that no log names. Their log may yet turn up.
func (c *Catalog) unrecorded(archives []archive.Info) map[archive.Name]bool {
	names := map[archive.Name]bool{}
	for _, a := range archives {
		if a.Name.Kind == archive.Data {
			names[a.Name] = true
		}
	}
	for _, packs := range c.packs {
		for _, p := range packs {
			delete(names, p.Name())
		}
	}
	return names
}

// handleOf returns what stands for a version in the tree. Two empty files have the same File.
func handleOf(v *Version) phonebox.Entry {
	return phonebox.Entry{File: phonebox.File{First: phonebox.PackID(v.Number + 1)}}
}

func (c *Catalog) apply(tree *memoryTree, r phonebox.Record) {
	if r.Pack != nil {
		known := slices.DeleteFunc(c.packs[r.Pack.ID], func(p phonebox.Pack) bool { return p.Hash == r.Pack.Hash })
		c.packs[r.Pack.ID] = append(known, *r.Pack)
		return
	}
	if r.Put != nil {
		v := &Version{Number: len(c.Versions), Path: string(r.Put.Path), SentAs: string(r.Put.Path), File: r.Put.File, Arrived: r.Put.Arrived}
		c.Versions = append(c.Versions, v)
		r.Put = &phonebox.Put{Path: r.Put.Path, File: handleOf(v).File}
	}
	_ = phonebox.Apply(tree, r) // only a tree on a disk can fail
}

func (c *Catalog) conditionOf(id phonebox.PackID, part phonebox.Range) Condition {
	best := Gone
	for _, p := range c.packs[id] {
		a, listed := c.archives[p.Name()]
		if _, has := p.Locate(part); !listed || !has {
			continue
		}
		if p.Intact(part) && a.Stage != archive.Unreachable {
			return Stored
		}
		best = Lost
	}
	return best
}

// source is where a part of a file can be read.
type source struct {
	archive archive.Info
	phonebox.Range
}

// sourceOf prefers an archive that the gateway has at hand.
func (c *Catalog) sourceOf(id phonebox.PackID, part phonebox.Range) (best source, found bool) {
	for _, p := range c.packs[id] {
		a := c.archives[p.Name()]
		at, _ := p.Locate(part)
		usable := p.Intact(part) && a.Stage != archive.Unreachable
		if usable && !best.archive.Local {
			best = source{a, at}
			found = true
		}
	}
	return best, found
}

// sources returns the parts of a Stored version, in order.
func (c *Catalog) sources(v *Version) (sources []source) {
	for id, part := range v.Parts {
		s, _ := c.sourceOf(id, part)
		sources = append(sources, s)
	}
	return sources
}

// Selection is files and folders that a person has named. An empty one is everything.
type Selection []string

// canonical lets a name that was typed match the same name as an iPhone spells it.
func canonical(path string) phonebox.Path {
	names := slices.DeleteFunc(strings.Split(norm.NFC.String(path), "/"), func(name string) bool { return name == "" || name == "." })
	return phonebox.PathOf(names)
}

// Has reports whether a path is selected.
func (s Selection) Has(path string) bool {
	if len(s) == 0 {
		return true
	}
	candidate := canonical(path)
	return slices.ContainsFunc(s, func(named string) bool { return candidate.Within(canonical(named)) })
}

// IsTop reports whether a path names the folder that has all others.
func IsTop(path string) bool { return len(canonical(path)) == 0 }

// Select returns the selected versions that are not Gone, by path and then newest first. It
// fails if a name in the selection matches nothing.
func (c *Catalog) Select(s Selection) (versions []*Version, err error) {
	for _, v := range c.Versions {
		if v.Condition != Gone && s.Has(v.Path) {
			versions = append(versions, v)
		}
	}
	slices.SortFunc(versions, func(a, b *Version) int {
		return cmp.Or(cmp.Compare(a.Path, b.Path), cmp.Compare(b.rank(), a.rank()))
	})
	for _, named := range s {
		one := Selection{named}
		isFile := slices.ContainsFunc(versions, func(v *Version) bool { return one.Has(v.Path) })
		if !isFile && !IsTop(named) && !slices.ContainsFunc(c.Folders, one.Has) {
			return nil, fmt.Errorf("the phone has no file or folder %q; `porch phone ls` shows what it has", named)
		}
	}
	return versions, nil
}

// rank puts the version that the phone sees above all others of its path. A move can make that an old one.
func (v *Version) rank() int {
	if v.Current {
		return math.MaxInt
	}
	return v.Number
}

// slot is a name in a folder.
type slot struct {
	in   phonebox.FolderID
	name string
}

// memoryTree is a phonebox.Tree that remembers where each hidden entry last was.
type memoryTree struct {
	entries  map[slot]phonebox.Entry
	lastSlot map[phonebox.Entry]slot
	folders  phonebox.FolderID
}

// identityOf leaves out a folder's time.
func identityOf(e phonebox.Entry) phonebox.Entry {
	if e.IsFolder() {
		return phonebox.Entry{Folder: e.Folder}
	}
	return e
}

func (t *memoryTree) Get(in phonebox.FolderID, name string) (phonebox.Entry, bool, error) {
	e, found := t.entries[slot{in, name}]
	return e, found, nil
}

func (t *memoryTree) Set(in phonebox.FolderID, name string, e phonebox.Entry) error {
	t.entries[slot{in, name}] = identityOf(e)
	t.lastSlot[identityOf(e)] = slot{in, name}
	return nil
}

func (t *memoryTree) Delete(in phonebox.FolderID, name string) error {
	delete(t.entries, slot{in, name})
	return nil
}

func (t *memoryTree) NewFolderID() phonebox.FolderID {
	t.folders++
	return phonebox.Top + t.folders
}

// pathOf returns where an entry is or last was, and whether it still is. The path is empty if
// it is beyond what a phone may name.
func (t *memoryTree) pathOf(e phonebox.Entry) (path string, current bool) {
	var names []string
	current = true
	for e.Folder != phonebox.Top {
		at, placed := t.lastSlot[e]
		if !placed || len(names) == webdav.MaxDepth {
			return "", false
		}
		current = current && t.entries[at] == e
		names = append(names, at.name)
		e = phonebox.Entry{Folder: at.in}
	}
	slices.Reverse(names)
	if path = strings.Join(names, "/"); len(path) > webdav.MaxPathBytes {
		return "", false
	}
	return path, current
}
