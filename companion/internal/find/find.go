// Package find looks for files by name in all the snapshots of a vault.
//
// It follows each backed-up folder through its snapshots, and looks only at what
// differs from one to the next. So it costs one walk of the files, plus their changes.
package find

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/porch-backup/porch/companion/internal/pathcase"
	"github.com/porch-backup/porch/companion/pack"
	"github.com/porch-backup/porch/companion/snapshot"
	"github.com/porch-backup/porch/companion/tree"
	"github.com/porch-backup/porch/companion/vault"
)

// Result is what a search found.
type Result struct {
	Files []*File  // in order of path
	Notes []string // why there may be more
}

// File is a path that matches. It may be a folder or a link too.
type File struct {
	Path     string     // on the device
	Deleted  bool       // it is not in the newest snapshot of the folder that held it
	Versions []*Version // the one in the newest snapshot last
}

// Version is one distinct content of a file. A folder has only one.
type Version struct {
	First, Last *snapshot.Snapshot // the oldest and the newest that have it
	InSnapshot  string             // its path in Last
	Entry       *tree.Entry        // as in Last

	last int // the position of Last among the snapshots
}

// source is a backed-up folder or file, as of the snapshot that was last compared.
type source struct {
	snapshot.Source
	position int
	entry    *tree.Entry
	present  map[string]sighting // the matches, by their paths within the source
}

type sighting struct {
	version *Version
	entry   *tree.Entry
}

type search struct {
	pattern  Pattern
	listings tree.Loader
	list     []*snapshot.Snapshot
	position int                // of the snapshot that is being compared
	sources  map[string]*source // by pathcase.Key
	files    map[string]*File   // likewise
	lost     int                // listings that could not be read
}

// Run searches a vault whose index is loaded.
func Run(ctx context.Context, v *vault.Vault, pattern Pattern) (Result, error) {
	list, unreadable, err := snapshot.List(ctx, v)
	if err != nil {
		return Result{}, err
	}
	listings := &keptListings{from: v, blobs: map[pack.Blob][]byte{}}
	s := &search{pattern: pattern, listings: listings, list: snapshot.Current(list), sources: map[string]*source{}, files: map[string]*File{}}
	for s.position = range s.list {
		if err := s.compareSnapshot(ctx); err != nil {
			return Result{}, err
		}
	}
	r := Result{Files: s.finish()}
	for _, u := range unreadable {
		r.Notes = append(r.Notes, u.Error())
	}
	if s.lost > 0 {
		r.Notes = append(r.Notes, fmt.Sprintf("%d lists of a folder's files cannot be read, so there may be more; `porch check` names the folders", s.lost))
	}
	if v.Listing.Incomplete {
		r.Notes = append(r.Notes, "the gateway has not heard from all the other homes yet, so there may be more")
	}
	return r, nil
}

func (s *search) compareSnapshot(ctx context.Context) error {
	snap := s.list[s.position]
	top := map[string]*tree.Entry{}
	err := tree.Each(ctx, s.listings, snap.Root, func(e *tree.Entry) error {
		top[e.Name] = e
		return nil
	})
	if vault.IsLoss(err) {
		s.lost++
	} else if err != nil {
		return err
	}
	for _, named := range snap.Sources {
		entry := top[named.Name]
		if entry == nil {
			continue // unreadable, or not yet reached by a checkpoint
		}
		key := pathcase.Key(named.Path)
		if s.sources[key] == nil {
			s.sources[key] = &source{Source: named, present: map[string]sighting{}}
		}
		src := s.sources[key]
		if err := s.compare(ctx, src, "", src.entry, entry); err != nil {
			return err
		}
		src.Source = named
		src.position = s.position
		src.entry = entry
	}
	return nil
}

// compare takes in how the entry at a path within a source has changed.
func (s *search) compare(ctx context.Context, src *source, path string, older, newer *tree.Entry) error {
	if seen, ok := src.present[path]; ok {
		s.noteLastSeen(src, path, seen)
		delete(src.present, path)
	}
	if newer != nil && s.pattern.matches(newer.Name, func() string { return src.onDevice(path) }) {
		src.present[path] = sighting{s.versionOf(src.onDevice(path), newer), newer}
	}
	before, after := listingOf(older), listingOf(newer)
	if slices.Equal(before, after) {
		return nil
	}
	if tree.CheckDepth(path) != nil {
		s.lost++
		return nil
	}
	lost, err := eachChange(ctx, s.listings, before, after, func(older, newer *tree.Entry) error {
		named := newer
		if named == nil {
			named = older
		}
		if named == nil {
			return nil
		}
		return s.compare(ctx, src, tree.Join(path, named.Name), older, newer)
	})
	if lost {
		s.lost++
	}
	return err
}

func listingOf(e *tree.Entry) []pack.Blob {
	if e == nil || e.Type != tree.Dir {
		return nil
	}
	return e.Content
}

// onDevice keeps the separators of the system that made the snapshot.
func (src *source) onDevice(path string) string {
	if path == "" {
		return src.Path
	}
	if strings.HasPrefix(src.Path, "/") {
		return strings.TrimSuffix(src.Path, "/") + "/" + path
	}
	return strings.TrimSuffix(src.Path, `\`) + `\` + strings.ReplaceAll(path, "/", `\`)
}

// versionOf returns the version of a file that has the content of e.
func (s *search) versionOf(onDevice string, e *tree.Entry) *Version {
	key := pathcase.Key(onDevice)
	f := s.files[key]
	if f == nil {
		f = new(File)
		s.files[key] = f
	}
	f.Path = onDevice
	for _, version := range slices.Backward(f.Versions) {
		if sameContent(version.Entry, e) {
			return version
		}
	}
	version := &Version{First: s.list[s.position], Entry: e}
	f.Versions = append(f.Versions, version)
	return version
}

func sameContent(a, b *tree.Entry) bool {
	if a.Type != b.Type {
		return false
	}
	return a.Type == tree.Dir || (a.Target == b.Target && slices.Equal(a.Content, b.Content))
}

// noteLastSeen records that a version was still in the source's snapshot that was last compared.
func (s *search) noteLastSeen(src *source, path string, seen sighting) {
	v := seen.version
	if v.Last != nil && v.last >= src.position {
		return
	}
	v.last = src.position
	v.Last = s.list[src.position]
	v.Entry = seen.entry
	v.InSnapshot = strings.TrimSuffix(src.Name+"/"+path, "/")
}

func (s *search) finish() (files []*File) {
	for _, src := range s.sources {
		for path, seen := range src.present {
			s.noteLastSeen(src, path, seen)
		}
	}
	for _, f := range s.files {
		slices.SortStableFunc(f.Versions, func(a, b *Version) int { return a.last - b.last })
		f.Deleted = s.backedUpSince(f.Path, f.Versions[len(f.Versions)-1].last)
		files = append(files, f)
	}
	slices.SortFunc(files, func(a, b *File) int { return strings.Compare(a.Path, b.Path) })
	return files
}

// backedUpSince reports whether the innermost source above a path is in a
// snapshot after a position. An outer source may exclude what an inner one holds.
func (s *search) backedUpSince(path string, position int) bool {
	var innermost *source
	for _, src := range s.sources {
		_, holds := pathcase.Rel(src.Path, path)
		if !holds || src.position < position {
			continue
		}
		if innermost == nil || len(src.Path) > len(innermost.Path) {
			innermost = src
		}
	}
	return innermost != nil && innermost.position > position
}
