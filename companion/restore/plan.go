package restore

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/porch-backup/porch/companion/fsys"
	"github.com/porch-backup/porch/companion/index"
	"github.com/porch-backup/porch/companion/internal/pathcase"
	"github.com/porch-backup/porch/companion/pack"
	"github.com/porch-backup/porch/companion/snapshot"
	"github.com/porch-backup/porch/companion/tree"
	"github.com/porch-backup/porch/companion/vault"
	"github.com/porch-backup/porch/internal/wire"
)

// plan is what remains to be done once the folders exist.
type plan struct {
	writes     []write
	links      []hardLink
	folders    []*folder // parents before their children
	firstNames map[linkKey]*file
	salvaged   bool
	scratch    []byte
}

// write copies a byte range of a stored blob into a file.
type write struct {
	file         *file
	at           int64
	copy         uint32
	offset, size uint32
}

func (r *restorer) planFolder(ctx context.Context, f *folder, dir *fsys.Dir, listing []pack.Blob) error {
	if err := r.salvageFor(ctx, listing); err != nil {
		return err
	}
	names := namer{rules: f.rules}
	err := tree.EachIn(ctx, r.vault, f.inSnapshot, listing, func(e *tree.Entry) error {
		// Every entry is named, wanted or not, so that names do not depend on Paths.
		p := destination{f, names.name(e.Name)}
		path := tree.Join(f.inSnapshot, e.Name)
		wanted := len(r.Paths) == 0 || slices.ContainsFunc(r.Paths, func(want string) bool { return snapshot.Within(path, want) })
		leadsToWanted := slices.ContainsFunc(r.Paths, func(want string) bool { return snapshot.Within(want, path) })
		if !wanted && !leadsToWanted {
			return nil
		}
		if r.InPlace != nil && e.Type != tree.Symlink {
			if o, taken := r.origins[pathcase.Key(p.path())]; taken {
				return r.leaveTo(o, path, e) // it was backed up, or asked for, by itself too
			}
		}
		if p.name != e.Name {
			r.note("%q cannot have its name here, and is restored as %q", path, p.path())
		}
		return r.planEntry(ctx, p, dir, path, e, wanted)
	})
	if vault.IsLoss(err) {
		return r.reportFailure(f.inSnapshot+"/", fmt.Errorf("the list of what it holds is incomplete: %w", err))
	}
	return err
}

// planEntry plans e, and what is below it. Unless wanted, it is only on the way to what is.
func (r *restorer) planEntry(ctx context.Context, p destination, dir *fsys.Dir, inSnapshot string, e *tree.Entry, wanted bool) error {
	shown := inSnapshot
	if r.InPlace != nil {
		shown = p.path()
		if r.scope.protects(shown) {
			return r.reportFailure(shown, errProtected)
		}
	}
	if e.Type != tree.Dir {
		if err := r.salvageFor(ctx, e.Content); err != nil {
			return err
		}
		r.reportPlaced(inSnapshot, p.path())
		if err := r.planLeaf(ctx, p, dir, e); err != nil {
			return r.reportFailure(shown, err)
		}
		r.reportStale(shown, e)
		return nil
	}
	f, opened, err := r.openFolder(p, dir, e, wanted)
	if _, isLink := errors.AsType[linkError](err); isLink && r.InPlace != nil {
		return r.followLink(ctx, p, inSnapshot, e)
	}
	if err != nil {
		return r.reportFailure(shown, err)
	}
	defer opened.Close()
	f.inSnapshot = inSnapshot
	if r.InPlace != nil && slices.Contains(r.scope.allowed, f.path) {
		r.probe(f, opened)
	}
	r.warnIfUnmounted(f, opened, e)
	r.reportPlaced(inSnapshot, f.path)
	return r.planFolder(ctx, f, opened, e.Content)
}

// salvageFor looks into the packs that no index covers, the first time that
// something is missing.
func (r *restorer) salvageFor(ctx context.Context, content []pack.Blob) error {
	if r.salvaged || r.vault.Index.Health(content) != index.Lost {
		return nil
	}
	r.salvaged = true
	return r.vault.Salvage(ctx)
}

func (r *restorer) planLeaf(ctx context.Context, p destination, dir *fsys.Dir, e *tree.Entry) error {
	if !e.Type.Known() {
		return wire.ErrNewer
	}
	key := linkKeyOf(e)
	mayBeLinked := e.Type != tree.Symlink || r.scope.allowsLinkAt(p.path())
	if first := r.firstNames[key]; first != nil && mayBeLinked {
		r.links = append(r.links, hardLink{p, first})
		return nil
	}
	r.scratch = e.Append(r.scratch[:0])
	f := &file{destination: p, entry: slices.Clone(r.scratch)}
	present, err := r.isPresent(ctx, p, dir, e)
	switch {
	case err != nil:
	case present:
		f.restored = true
		r.count(&r.result.Present, 1)
	case e.Type == tree.Symlink && !r.scope.allowsLinkAt(p.path()):
		err = fmt.Errorf("it was a link to %s, which would redirect a folder that this computer backs up; make that link yourself if you want it", e.Target)
	case e.Type == tree.File:
		r.prepare(p.parent, dir)
		err = r.planFile(ctx, f, dir, e)
	default:
		r.prepare(p.parent, dir)
		err = r.makeSpecial(f, dir, e)
	}
	if err == nil && e.Is(tree.Linked) {
		r.firstNames[key] = f
	}
	return err
}

func (r *restorer) planFile(ctx context.Context, f *file, dir *fsys.Dir, e *tree.Entry) error {
	have := func(int64, pack.Blob) bool { return false }
	if !f.parent.fresh {
		name := f.partName(e)
		if part, info, err := dir.Update(name); err == nil {
			defer part.Close()
			// One with a second name might be a file outside the target. Holes are
			// never written, so they must be empty already.
			f.created = !info.Is(tree.Linked) && r.matchesChunks(ctx, part, e, pack.Blob.IsHole)
			if f.created {
				f.resumed = true
				have = func(at int64, b pack.Blob) bool { return ctx.Err() == nil && r.matchesChunk(part, at, b) }
			}
		}
		if ctx.Err() != nil {
			return ctx.Err()
		} else if !f.created {
			_ = dir.Remove(name) // if it stays, creating it fails
		}
	}
	var at int64
	for _, b := range e.Content {
		if !b.IsHole() && !have(at, b) {
			r.planChunk(f, at, b)
		}
		at += int64(b.Size)
	}
	if f.writesLeft > 0 {
		return nil
	}
	if f.loss != nil && !f.created {
		return f.loss
	}
	return r.writeTo(f, dir, blobWrites{})
}

func (r *restorer) planChunk(f *file, at int64, b pack.Blob) {
	add := func(c index.Copy, offset, size uint32) {
		r.writes = append(r.writes, write{f, at, c.Number, offset, size})
		r.Progress.BytesTotal.Add(int64(size))
		at += int64(size)
		f.writesLeft++
	}
	switch c := r.vault.Index.Best(b); {
	case c.Health == index.Lost:
		f.loss = vault.ErrLost
	case c.Patch == nil:
		add(c, 0, b.Size)
	default:
		f.patched = true
		for _, e := range c.Patch.Extents {
			add(r.vault.Index.Whole(c.Patch.Sources[e.Source]), e.Offset, e.Size)
		}
	}
}
