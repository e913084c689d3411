package ui

import (
	"cmp"
	"context"
	"errors"
	"io"
	"io/fs"
	"path"
	"slices"
	"strings"
	"sync"
	"time"

	"golang.org/x/text/unicode/norm"

	"github.com/porch-backup/porch/companion"
	"github.com/porch-backup/porch/companion/index"
	"github.com/porch-backup/porch/companion/pack"
	"github.com/porch-backup/porch/companion/snapshot"
	"github.com/porch-backup/porch/companion/tree"
	"github.com/porch-backup/porch/companion/vault"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/wire"
)

// viewLifetime is how long an open vault stays in memory after its last use.
const viewLifetime = 5 * time.Minute

// views keeps one vault open, since loading its index takes seconds.
type views struct {
	mu      sync.Mutex // held while a view is opened
	current *view
	expiry  *time.Timer
}

// view is a vault as it was at one moment. Only its last folder changes.
type view struct {
	device    *companion.Device
	vault     *vault.Vault
	snapshots []*snapshot.Snapshot // oldest first
	notes     []string

	mu   sync.Mutex
	last *listing
}

// view returns the open vault. With fresh, it is opened anew unless the gateway still has the same.
func (s *Server) view(ctx context.Context, fresh bool) (*view, error) {
	all := &s.views
	all.mu.Lock()
	defer all.mu.Unlock()
	if all.current == nil || fresh {
		d, err := s.openDevice(nil)
		if err != nil {
			return nil, err
		}
		next, err := openView(ctx, d, all.current)
		if next == nil || next == all.current {
			d.Close()
		}
		if err != nil {
			return nil, err
		}
		if next != all.current {
			all.dropLocked()
		}
		all.current = next
	}
	if all.expiry == nil {
		all.expiry = time.AfterFunc(viewLifetime, all.drop)
	}
	all.expiry.Reset(viewLifetime)
	return all.current, nil
}

func (all *views) drop() {
	all.mu.Lock()
	defer all.mu.Unlock()
	all.dropLocked()
}

// dropLocked closes only idle connections, so a request that has the view can finish.
func (all *views) dropLocked() {
	if all.current != nil {
		all.current.device.Close()
	}
	all.current = nil
}

func openView(ctx context.Context, d *companion.Device, old *view) (*view, error) {
	if old != nil {
		listed, err := d.List(ctx)
		if err != nil {
			return nil, err
		}
		sameArchive := func(a, b archive.Info) bool {
			return a.Name == b.Name && a.Local == b.Local && (a.Stage == archive.Unreachable) == (b.Stage == archive.Unreachable)
		}
		sameVault := listed.Key == old.vault.Key && listed.Listing.Incomplete == old.vault.Listing.Incomplete
		if sameVault && slices.EqualFunc(listed.Listing.Archives, old.vault.Listing.Archives, sameArchive) {
			return old, nil
		}
	}
	v, err := d.Vault(ctx)
	if err != nil {
		return nil, err
	}
	list, unreadable, err := snapshot.List(ctx, v)
	if err != nil {
		return nil, err
	}
	opened := &view{device: d, vault: v, snapshots: snapshot.Current(list)}
	for _, u := range unreadable {
		opened.notes = append(opened.notes, u.Error())
	}
	if v.Listing.Incomplete {
		opened.notes = append(opened.notes, "the gateway has not heard from all the other homes yet, so there may be more")
	}
	return opened, nil
}

// location is a file or folder in a snapshot.
type location struct {
	Snapshot string `json:"snapshot"`
	Ref      ref    `json:"ref"` // its path within the snapshot
}

// snapshotOf looks again if the snapshot is newer than the open vault.
func (s *Server) snapshotOf(ctx context.Context, at location) (*view, *snapshot.Snapshot, error) {
	for _, fresh := range []bool{false, true} {
		v, err := s.view(ctx, fresh)
		if err != nil {
			return nil, nil, err
		}
		if i := slices.IndexFunc(v.snapshots, func(s *snapshot.Snapshot) bool { return s.ID() == at.Snapshot }); i >= 0 {
			return v, v.snapshots[i], nil
		}
	}
	return nil, nil, wire.NotFound.Errorf("that backup has been thinned out since; choose another date")
}

// listing is a folder's entries: folders first, and then by name whatever its case.
type listing struct {
	snapshot *snapshot.Snapshot
	path     string
	entries  []listed
}

type listed struct {
	*tree.Entry
	folded string
}

func fold(name string) string { return strings.ToLower(norm.NFC.String(name)) }

func compareListed(a, b listed) int {
	if isDir := a.Type == tree.Dir; isDir != (b.Type == tree.Dir) {
		if isDir {
			return -1
		}
		return 1
	}
	return cmp.Or(strings.Compare(a.folded, b.folded), strings.Compare(a.Name, b.Name))
}

func (v *view) cachedListing(s *snapshot.Snapshot, dir string) *listing {
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.last != nil && v.last.snapshot == s && v.last.path == dir {
		return v.last
	}
	return nil
}

// list keeps the folder that was listed last, for its further pages and its thumbnails.
func (v *view) list(ctx context.Context, s *snapshot.Snapshot, dir string) (*listing, error) {
	if cached := v.cachedListing(s, dir); cached != nil {
		return cached, nil
	}
	e, err := v.entry(ctx, s, dir)
	if err != nil {
		return nil, err
	}
	if e.Type != tree.Dir {
		return nil, fs.ErrNotExist
	}
	l := &listing{snapshot: s, path: dir}
	err = tree.Each(ctx, v.vault, e.Content, func(e *tree.Entry) error {
		l.entries = append(l.entries, listed{e, fold(e.Name)})
		return nil
	})
	if err != nil {
		return nil, err
	}
	slices.SortFunc(l.entries, compareListed)
	v.mu.Lock()
	defer v.mu.Unlock()
	v.last = l
	return l, nil
}

func (v *view) entry(ctx context.Context, s *snapshot.Snapshot, inside string) (*tree.Entry, error) {
	dir, name := path.Split(inside)
	if l := v.cachedListing(s, strings.TrimSuffix(dir, "/")); l != nil {
		wanted := listed{&tree.Entry{Name: name, Type: tree.File}, fold(name)}
		if i, found := slices.BinarySearchFunc(l.entries, wanted, compareListed); found {
			return l.entries[i].Entry, nil
		}
	}
	return tree.Find(ctx, v.vault, s.Root, inside)
}

// errElsewhere keeps a glance at a folder from fetching whole archives over other homes' lines.
var errElsewhere = errors.New("this file is only in the other homes now")

// fileReader reads a file of a snapshot from its start.
type fileReader struct {
	ctx       context.Context
	vault     *vault.Vault
	onlyLocal bool
	chunks    []pack.Blob
	rest      []byte
	zeros     int64 // left of a hole
}

func (r *fileReader) Read(p []byte) (n int, err error) {
	for len(r.rest) == 0 && r.zeros == 0 {
		if len(r.chunks) == 0 {
			return 0, io.EOF
		}
		chunk := r.chunks[0]
		r.chunks = r.chunks[1:]
		if chunk.IsHole() {
			r.zeros = int64(chunk.Size)
			continue
		}
		if r.onlyLocal && !isLocal(&r.vault.Index, chunk) {
			return 0, errElsewhere
		}
		if r.rest, err = r.vault.LoadChunk(r.ctx, chunk); err != nil {
			return 0, err
		}
	}
	if r.zeros > 0 {
		n = int(min(r.zeros, int64(len(p))))
		clear(p[:n])
		r.zeros -= int64(n)
		return n, nil
	}
	n = copy(p, r.rest)
	r.rest = r.rest[n:]
	return n, nil
}

// isLocal reports whether the gateway has what Vault.LoadChunk reads first.
func isLocal(x *index.Index, chunk pack.Blob) bool {
	needed := []pack.Blob{chunk}
	if patch := x.Best(chunk).Patch; patch != nil {
		needed = patch.Sources
	}
	return !slices.ContainsFunc(needed, func(b pack.Blob) bool {
		stored := x.Whole(b)
		return stored.Health == index.Lost || !x.Pack(stored.Pack).Local
	})
}
