package restore

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/porch-backup/porch/companion/fsys"
	"github.com/porch-backup/porch/companion/pack"
	"github.com/porch-backup/porch/companion/tree"
	"github.com/porch-backup/porch/internal/oserr"
)

// linkKey is equal for the names of one file. It includes the content, so that
// a file that changed between the reading of two names becomes two files.
type linkKey struct {
	device, inode uint64
	changed       tree.Time
	kind          tree.Type
	content       pack.ID
}

func linkKeyOf(e *tree.Entry) linkKey {
	if !e.Is(tree.Linked) {
		return linkKey{}
	}
	return linkKey{e.Device, e.Inode, e.Changed, e.Type, tree.Identity(e.Content)}
}

// hardLink is a further name of a file.
type hardLink struct {
	destination
	first *file
}

func (r *restorer) makeSpecial(f *file, dir *fsys.Dir, e *tree.Entry) error {
	part := f.partName(e)
	_ = dir.Remove(part) // left by an earlier run
	if err := dir.MakeSpecial(part, e); oserr.Unwritable(err) {
		return err
	} else if err != nil && e.Type == tree.Symlink {
		r.note("%q cannot be a symbolic link here (%v), and is restored as a file that holds its target", f.path(), err)
		return r.writeTarget(f, dir, part, e)
	} else if err != nil {
		r.note("%q is a %s, which cannot be made here (%v); it has no content to restore", f.path(), e.Type, err)
		return nil
	}
	r.noteMetadataFailures(f.path(), dir.SetSpecial(part, e))
	err := r.publish(f.destination, dir, part, e)
	f.restored = err == nil
	return err
}

func (r *restorer) writeTarget(f *file, dir *fsys.Dir, part string, e *tree.Entry) error {
	out, err := dir.Create(part)
	if err != nil {
		return err
	}
	_, err = out.WriteString(e.Target)
	if err := errors.Join(err, out.Close()); err != nil {
		return err
	}
	return r.publish(f.destination, dir, part, e)
}

func (r *restorer) makeLinks(ctx context.Context) error {
	at, from := new(dirStack), new(dirStack)
	defer at.closeFrom(0)
	defer from.closeFrom(0)
	for _, l := range r.links {
		if err := r.reportFailure(l.path(), r.makeLink(ctx, l, at, from)); err != nil {
			return err
		}
	}
	return nil
}

func (r *restorer) makeLink(ctx context.Context, l hardLink, at, from *dirStack) error {
	e := l.first.parse()
	if !l.first.restored {
		if e.Type != tree.File {
			return nil // noted for its first name
		}
		return fmt.Errorf("it is another name of %s, which was not restored", l.first.path())
	}
	dir, err := at.at(l.parent)
	if err != nil {
		return err
	}
	source, err := from.at(l.first.parent)
	if err != nil {
		return err
	}
	present := false
	if existing, err := dir.Stat(l.name); err == nil {
		first, _ := source.Stat(l.first.name)
		present = existing.Is(tree.Linked) && existing.Inode == first.Inode && existing.Device == first.Device
		mustCompare := !r.Overwrite || existing.Type == tree.Symlink
		if !present && mustCompare {
			if present, err = r.isPresent(ctx, l.destination, dir, e); err != nil {
				return err
			}
		}
	}
	if present {
		r.count(&r.result.Present, 1)
		return nil
	}
	r.prepare(l.parent, dir)
	part := l.partName(e)
	_ = dir.Remove(part) // left by an earlier run
	if err := dir.Link(part, source, l.first.name); err != nil {
		r.note("%q cannot be a hard link here (%v), and is restored as a copy", l.path(), err)
		if e.Type != tree.File {
			return r.makeSpecial(&file{destination: l.destination}, dir, e)
		}
		return r.copyFirstName(l, dir, source, part, e)
	}
	if err = r.publish(l.destination, dir, part, e); err == nil && e.Type == tree.File {
		r.count(&r.result.Files, 1)
	}
	return err
}

func (r *restorer) copyFirstName(l hardLink, dir, source *fsys.Dir, name string, e *tree.Entry) error {
	in, _, err := source.Open(l.first.name)
	if err != nil {
		return err
	}
	defer in.Close()
	part, err := dir.Create(name)
	if err != nil {
		return err
	}
	defer part.Close()
	if _, err := io.Copy(part, in); err != nil {
		return err
	}
	return r.complete(&file{destination: l.destination}, dir, part, name, e)
}
